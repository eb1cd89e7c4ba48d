// The order and timing of a calibration's trials.
// A plan has `classes`, the `trials` for each, whether to give `feedback`, and the seconds of
// `fixation`, `imagery` and `rest`.

import { path, request } from "../../core/api.js";
import { condition, isRunning } from "../../core/condition.js";
import { state } from "../../core/state.js";

/** The marker at the end of a trial. It names no class. */
export const END = "end";
const LEAD_IN_S = 2;
/** Rests vary by this share either way, so that the next cue cannot be foreseen. */
const JITTER = 0.25;
/** Trials that the service rejects are made up for, but not for ever. */
const ROUNDS = 3;
const VERDICT_S = 10;

/** A plan outlasts a reload, so that the cues can go on. */
export const savePlan = (session, plan) =>
  sessionStorage.setItem(planKey(session), JSON.stringify(plan));
export const loadPlan = (session) => JSON.parse(sessionStorage.getItem(planKey(session)));

/** Another client may since have started a calibration that these cues do not suit. */
const planKey = ({ id, calibration }) =>
  JSON.stringify(["rtspd.plan", id, calibration?.name, calibration?.events, calibration?.trial_s]);

export const duration = ({ classes, trials, fixation, imagery, rest }) =>
  LEAD_IN_S + classes.length * trials * (fixation + imagery + rest);

/**
 * The cues for these [class, number] pairs, shuffled in blocks with two of each class. Wherever the
 * run stops the classes are near balance, and slow drift cannot pass for one of them.
 */
export function balancedOrder(wanted) {
  const order = [];
  for (let given = 0; wanted.some(([, number]) => number > given); given += 2) {
    const share = (number) => Math.max(0, Math.min(2, number - given));
    const block = wanted.flatMap(([label, number]) => Array(share(number)).fill(label));
    while (block.length) order.push(...block.splice(Math.floor(Math.random() * block.length), 1));
  }
  return order;
}

/** Cue trials on `screen` until each class has enough, and say whether it has. `stop` aborts. */
export async function runTrials(plan, screen, stop) {
  const { id } = state.session;
  const calibration = () => {
    const now = state.session?.id === id && state.session.calibration;
    if (now?.state !== "collecting") throw new DOMException("It has ended.", "AbortError");
    return now;
  };
  const missing = () =>
    plan.classes.map((label) => [label, plan.trials - calibration().trials[label]]);
  const mark = (label) => request("POST", path`v1/sessions/${id}/markers`, { label });
  const total = plan.classes.length * plan.trials;

  screen.show("message", "Sit still, and imagine each movement for as long as its arrow shows.");
  await pause(LEAD_IN_S, stop);
  // Someone who goes on after the advice to stop is not stopped again.
  const advised = Boolean(calibration().advice);
  for (let round = 0; round < ROUNDS; round += 1) {
    const order = balancedOrder(missing());
    for (const [at, label] of order.entries()) {
      await goodSignal(screen, stop);
      if (calibration().advice && !advised) return false;
      screen.progress(total - order.length + at, total);
      await runTrial(label, plan, screen, mark, stop);
    }
    for (let waited = 0; calibration().pending && waited < VERDICT_S; waited += 0.1) {
      await pause(0.1, stop);
    }
  }
  return missing().every(([, number]) => number <= 0);
}

async function runTrial(label, plan, screen, mark, stop) {
  screen.show("fixation");
  await pause(plan.fixation, stop);
  screen.show("cue", label);
  await new Promise(requestAnimationFrame);
  // The imagery is timed from the marker's acceptance, so a slow request cannot shorten it.
  await mark(label);
  // A cued trial counts, so it runs to its end even if the operator has asked for a pause.
  await pause(plan.imagery);
  screen.show("message", "Relax");
  await mark(END);
  await pause(plan.rest * (1 + JITTER * (2 * Math.random() - 1)), stop);
}

async function goodSignal(screen, stop) {
  while (!isRunning() || condition().level === "alarm") {
    screen.show("message", `Paused. ${condition()?.title ?? "No session"}.`);
    await pause(0.25, stop);
  }
}

function pause(seconds, stop) {
  stop?.throwIfAborted();
  return new Promise((resolve, reject) => {
    const abort = () => reject(stop.reason);
    stop?.addEventListener("abort", abort, { once: true });
    setTimeout(() => resolve(stop?.removeEventListener("abort", abort)), 1000 * seconds);
  });
}
