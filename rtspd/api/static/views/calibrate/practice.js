// A game to practise with: steer a ball to the target, and keep it still in between.

import { path, request } from "../../core/api.js";
import { currentPrediction, isRunning } from "../../core/condition.js";
import { h, setText } from "../../core/dom.js";
import { count } from "../../core/format.js";
import { wallClock } from "../../core/history.js";
import { changeSession, state } from "../../core/state.js";
import { classOf, leaning } from "../../core/steering.js";
import { button, card, field } from "../../parts/controls.js";
import { attempt } from "../../parts/notices.js";
import { balancedOrder, END } from "./protocol.js";

const TARGETS = 10;
const [REST_S, LIMIT_S] = [4, 8];
/** The last effort is still in the signal for this long, so a command then is not a false one. */
const RECOVERY_S = 1.5;
/** From the middle to a target, at full strength. */
const CROSSING_S = 1.2;
const LONGEST_STEP_S = 0.25;

export function practiceGame() {
  const [ball, goal] = [h("i.ball"), h("i.goal")];
  const [words, score] = [h("p.figure", { role: "status" }), h("p.hint")];
  const toggle = button("Play", () => (game ? end("Stopped") : begin()), { kind: "primary" });
  const accepted = h("input", { type: "number", min: 0.01, max: 60, step: "any", placeholder: 1 });
  accepted.addEventListener("change", () => {
    const evidence = { false_per_min: accepted.valueAsNumber || 1 };
    attempt(() => changeSession({ evidence }));
  });
  const element = card(
    ".practice",
    "Practice",
    toggle,
    words,
    h("div.lane", { role: "img", "aria-label": "The ball and its target" }, goal, ball),
    score,
    field("False commands a minute", accepted, "Accept more, and commands come more easily."),
  );
  let game = null;

  function begin() {
    const sides = balancedOrder(["left", "right"].map((side) => [side, TARGETS / 2]));
    game = { session: state.session.id, sides, hits: 0, wrong: 0, misses: 0, falses: 0 };
    setText(toggle, "Stop");
    enter(null, "Rest");
  }

  /** Start a round toward `side`, or with null a rest. */
  function enter(side, text) {
    if (side || game.side) mark(side ? classOf(state.session.classes, side) : END);
    Object.assign(game, { side, place: 0, age: 0, seen: wallClock() });
    game.decision = state.feed.decision;
    show(text);
  }

  function end(text) {
    if (game.side && isRunning()) mark(END);
    Object.assign(game, { side: null, place: 0 });
    show(text);
    game = null;
    setText(toggle, "Play");
  }

  /** The cues go to the session, which records them and may learn from them. */
  const mark = (label) =>
    request("POST", path`v1/sessions/${game.session}/markers`, { label }).catch(() => {});

  function show(text) {
    const { hits, wrong, misses, falses, side } = game;
    setText(words, text);
    goal.dataset.side = side ?? "";
    ball.style.setProperty("--place", game.place);
    const tally = `Score ${hits} of ${hits + wrong + misses} · ${wrong} wrong · ${misses} missed`;
    setText(score, `${tally} · ${count(falses, "command")} at rest`);
  }

  function frame() {
    if (!game) return;
    const [now, prediction] = [wallClock(), currentPrediction()];
    // The clock stands still without an answer, so bad signal costs no target.
    const step = prediction?.status === "ok" ? Math.min(now - game.seen, LONGEST_STEP_S) : 0;
    [game.seen, game.age] = [now, game.age + step];
    if (game.side) steer((step * (leaning(prediction) ?? 0)) / CROSSING_S);
    else rest();
  }

  function rest() {
    if (state.feed.decision !== game.decision) {
      game.decision = state.feed.decision;
      game.falses += game.age > RECOVERY_S;
      show(words.textContent);
    }
    if (game.age < REST_S) return;
    const side = game.sides.pop();
    enter(side, `Imagine moving your ${side} hand`);
  }

  function steer(move) {
    game.place = Math.max(-1, Math.min(1, game.place + move));
    ball.style.setProperty("--place", game.place);
    const reached = { [-1]: "left", 1: "right" }[game.place];
    if (!reached && game.age < LIMIT_S) return;
    const outcome = !reached ? "misses" : reached === game.side ? "hits" : "wrong";
    game[outcome] += 1;
    const text = { hits: "Hit", wrong: "Wrong side", misses: "Too slow" }[outcome];
    if (game.sides.length) enter(null, `${text}. Now rest`);
    else end(`You hit ${game.hits} of ${TARGETS}`);
  }

  function update() {
    const { session } = state;
    const calibrating = ["collecting", "training"].includes(session?.calibration?.state);
    const steers = session && ["left", "right"].every((side) => classOf(session.classes, side));
    element.hidden = !steers || calibrating;
    if (game && (element.hidden || session.id !== game.session)) end("Stopped");
    toggle.disabled = !game && !isRunning();
    accepted.placeholder = session?.spec.evidence.false_per_min ?? 1;
  }

  setText(words, "Steer the ball to the target by imagining a hand");
  addEventListener("hashchange", () => game && end("Stopped"));
  return { element, update, frame };
}
