// Calibration from start to end: settings, cues, training and the score.

import { h, render } from "../../core/dom.js";
import { percent } from "../../core/format.js";
import { changeSession, command, refreshModels, state } from "../../core/state.js";
import { button, card, needsSession, note } from "../../parts/controls.js";
import { starter } from "../../parts/model-options.js";
import { ask } from "../../parts/notices.js";
import { learningCurve, scoreSheet } from "../../parts/scores.js";
import { cueScreen } from "./cues.js";
import { practiceGame } from "./practice.js";
import { loadPlan, runTrials, savePlan } from "./protocol.js";
import { calibrationSettings } from "./settings.js";

export function calibrateView() {
  const [settings, screen, stage] = [calibrationSettings(start), cueScreen(), h("div")];
  const [nothing, practice] = [h("div.card", needsSession()), practiceGame()];

  async function start(spec, plan) {
    const calibration = await command("calibration", { action: "start", ...spec, swap: false });
    savePlan({ id: state.session.id, calibration }, plan);
    // On a cap that the starter does not fit, the cues run without feedback.
    if (plan?.feedback && !state.session.model && starter()) {
      await changeSession({ model: starter() }).catch(() => {});
    }
    if (plan) await cue(plan);
  }

  async function cue(plan) {
    if (await screen.during(plan, (stop) => runTrials(plan, screen, stop))) await train();
  }

  function update() {
    const { session } = state;
    const calibration = session?.calibration;
    nothing.hidden = Boolean(session) || state.link !== "up";
    settings.element.hidden = !session || ["collecting", "training"].includes(calibration?.state);
    if (session) settings.update();
    practice.update();
    const model = state.models.find(({ ref }) => ref === calibration?.model);
    const plan = session && loadPlan(session);
    render(stage, [calibration, model, session?.model, plan], () => {
      if (calibration?.state === "collecting") return collecting(calibration, plan, cue);
      if (calibration?.state === "training") return training(calibration);
      return calibration?.state === "done" && model ? result(calibration, model) : null;
    });
    if (calibration?.state === "done" && !model) fetchOnce(calibration.model);
  }

  const parts = [nothing, stage, settings.element, practice.element, screen.element];
  const frame = () => [screen, practice].forEach((part) => part.frame());
  return { element: h("div.stack.narrow", parts), update, frame, refresh: settings.refresh };
}

let fetched = null;

function fetchOnce(ref) {
  if (ref !== fetched) refreshModels().catch(() => {});
  fetched = ref;
}

const train = () => command("calibration", { action: "finish" });

async function discard() {
  const consequence = h("p", "No model is trained. The signal stays among the recordings.");
  if (await ask("Discard this calibration?", consequence, "Discard")) {
    await command("calibration", { action: "cancel" });
  }
}

const discardButton = () => button("Discard", discard, { "data-key": "discard" });

function collecting({ name, trials, rejected, problem, curve, advice }, plan, cue) {
  const tally = ([label, number]) =>
    h("div", h("dt", label), h("dd", plan ? `${number} of ${plan.trials}` : number));
  const wanting = plan && Object.values(trials).some((number) => number < plan.trials);
  return card(
    "",
    `Collecting trials for ${name}`,
    null,
    h("dl.tally", Object.entries(trials).map(tally)),
    !plan && h("p.hint", "Cues come from another program. Train once it has given enough."),
    curve.length > 0 && learningCurve(curve),
    advice && note(curve.at(-1).above_chance ? "good" : "warning", advice),
    rejections(rejected),
    problem && note("alarm", problem),
    h(
      "div.row",
      wanting &&
        button("Continue cues", () => cue(plan), {
          kind: advice ? null : "primary",
          "data-key": "cue",
        }),
      button("Train now", train, {
        kind: wanting && !advice ? null : "primary",
        "data-key": "train",
      }),
      discardButton(),
    ),
  );
}

const rejections = (rejected) =>
  Object.entries(rejected).map(([why, number]) => note("warning", `${number} left out: ${why}.`));

function training({ name, job }) {
  return card(
    "",
    `Training ${name}`,
    null,
    h("p.figure", percent(job?.progress ?? 0)),
    h("progress", { value: job?.progress ?? 0, "aria-label": "Training" }),
    h("div.row.spread", h("p.hint", job?.message || "Starting"), discardButton()),
  );
}

function result({ scores, rejected, job }, { ref, classes }) {
  async function use() {
    await changeSession({ model: ref });
    location.hash = "#live";
  }
  const [label, kind] = scores.above_chance
    ? ["Use this model", "primary.large"]
    : ["Use it anyway", "large"];
  return card(
    "",
    "Result",
    h("span.aside", ref),
    scoreSheet(scores, classes),
    rejections(rejected),
    job.warnings.map((text) => h("p.hint", text)),
    state.session.model === ref
      ? note("good", `This session is decoding with ${ref}.`)
      : h("div.row", button(label, use, { kind })),
  );
}
