// The full screen that the participant looks at: a cross, an arrow, and feedback.

import { condition, currentPrediction } from "../../core/condition.js";
import { h, setText, svg } from "../../core/dom.js";
import { state } from "../../core/state.js";
import { leaning } from "../../core/steering.js";
import { scoreSoFar } from "../../parts/scores.js";

const ANGLES = { right: 0, feet: 90, left: 180 };
const WORDS = { left: "Left hand", right: "Right hand", feet: "Feet", rest: "Do nothing" };
const ARROW = "M24-9H62V-24L96 0 62 24V9H24Z";

export function cueScreen() {
  const arrow = svg("path.arrow", { d: ARROW });
  const cross = svg("path.cross", { d: "M-10 0H10M0-10V10" });
  const picture = svg("svg", { viewBox: "-100 -100 200 200", "aria-hidden": "true" }, cross, arrow);
  const [words, tally, score, trouble] = [
    h("p.cue-words", { role: "status" }),
    h("span"),
    h("span.so-far"),
    h("span.trouble"),
  ];
  const [fill, bar] = [h("i"), h("progress", { "aria-label": "Trials" })];
  const feedback = h("div.feedback", { role: "img", "aria-label": "Feedback" }, fill);
  const leave = h("button.quiet", { type: "button", onclick: () => halt() }, "Pause");
  const stage = h(
    "div.cue-stage",
    picture,
    words,
    feedback,
    h("footer", tally, bar, score, trouble, leave),
  );
  const element = h("dialog.cues", { "aria-label": "Cues", oncancel: halt, onclose: halt }, stage);
  let [running, cued, withFeedback] = [null, null, false];

  function halt(event) {
    if (event?.type === "cancel") event.preventDefault();
    running?.abort();
    setText(leave, "Pausing…");
  }

  /** Fill the screen for as long as `run(stop)` takes. Gives its result, or false if paused. */
  async function during(plan, run) {
    [running, withFeedback] = [new AbortController(), plan.feedback];
    const { signal } = running;
    // A hidden tab has no viewer, and in full screen the browser keeps Esc for itself.
    document.addEventListener("visibilitychange", halt, { signal });
    stage.addEventListener("fullscreenchange", () => document.fullscreenElement || halt(), {
      signal,
    });
    setText(leave, "Pause");
    progress(0, 0);
    element.showModal();
    stage.requestFullscreen?.().catch(() => {}); // If refused, the dialog still fills the window.
    const awake = navigator.wakeLock?.request().catch(() => null);
    try {
      return await run(signal);
    } catch (error) {
      if (error.name === "AbortError") return false;
      throw error;
    } finally {
      running.abort();
      if (document.fullscreenElement) await document.exitFullscreen().catch(() => {});
      element.close();
      awake?.then((lock) => lock?.release());
    }
  }

  /** `phase` is "fixation", "cue" with a class, or "message" with its text. */
  function show(phase, text = "") {
    cued = phase === "cue" ? text : null;
    stage.dataset.phase = phase;
    arrow.classList.toggle("absent", !(cued in ANGLES));
    if (cued in ANGLES) arrow.setAttribute("transform", `rotate(${ANGLES[cued]})`);
    setText(words, cued ? WORDS[cued] : text);
  }

  function progress(done, total) {
    setText(tally, total ? `Trial ${done + 1} of ${total}` : "");
    bar.value = total ? done / total : 0;
  }

  function frame() {
    if (!element.open) return;
    const now = condition();
    setText(trouble, now?.level === "alarm" ? `✕ ${now.title}` : "");
    // Text that changes would draw the eyes, so it waits for the end of a trial.
    if (!cued) setText(score, scoreSoFar(state.session?.calibration));
    const lean = withFeedback && cued ? leaning(currentPrediction(), cued) : null;
    feedback.hidden = lean === null;
    fill.style.setProperty("--lean", lean ?? 0);
    feedback.classList.toggle("both-ways", cued === "feet");
  }

  return { element, during, show, progress, frame };
}
