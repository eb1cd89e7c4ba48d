// The one judgement that the whole page follows: can the output be trusted now, and if not, why?

import { sentence } from "./format.js";
import { wallClock } from "./history.js";
import { state } from "./state.js";

/** A blink should not flash the whole page. */
const LASTING_ARTIFACT_S = 2;

const STATES = {
  starting: ["idle", "Starting"],
  waiting: ["alarm", "Waiting for the stream"],
  stale: ["alarm", "No signal"],
  reconnecting: ["alarm", "Amplifier lost"],
  refused: ["alarm", "The stream does not fit"],
  restarting: ["alarm", "Restarting"],
  stopped: ["alarm", "Stopped"],
  failed: ["alarm", "Not brought back"],
};

export const isRunning = () => state.link === "up" && state.session?.state === "running";

/** The prediction that holds now, or null. An old one is never shown as the answer. */
export function currentPrediction() {
  return isRunning() ? state.feed.current(state.session.spec.stale_after_s) : null;
}

/** Each channel's `label`, `state` and `rms`, with the decoder's own findings laid over them. */
export function electrodes() {
  const { quality, decoder, channels } = state.session;
  if (!isRunning() || !quality) return [];
  const faults = new Map(
    Object.entries(decoder?.faults ?? {}).map(([label, fault]) => [channels[label], fault]),
  );
  return quality.channels.map((each) => ({ ...each, state: faults.get(each.label) ?? each.state }));
}

/** `level` is good, idle, warning or alarm. Null when there is nothing to judge. */
export function condition() {
  const verdict = judge();
  return verdict && { level: verdict[0], title: verdict[1], detail: verdict[2] };
}

function judge() {
  const { link, session } = state;
  if (link === "down") {
    return ["alarm", "Service lost", "The service is not answering. This page keeps trying."];
  }
  if (link !== "up" || !session) return null;
  if (session.state === "waiting" && state.feed.settling) return [...STATES.starting, ""];
  if (!isRunning()) return [...(STATES[session.state] ?? STATES.stale), session.problem ?? ""];
  return session.model ? judgeAnswer(session) : judgeSignal();
}

function judgeSignal() {
  const all = electrodes();
  const bad = all.filter((channel) => channel.state !== "ok");
  if (bad.length > all.length / 2) return ["alarm", "Bad signal", listFaults(bad)];
  if (bad.length) return ["warning", "Check the electrodes", listFaults(bad)];
  return ["good", "Signal arriving", "There is no model yet. Calibrate, or choose one."];
}

function judgeAnswer(session) {
  const prediction = currentPrediction();
  if (state.feed.settling) return ["idle", "Connecting", ""];
  if (!state.feed.connected) return ["warning", "Connecting", "This page has no live output yet."];
  if (!prediction) {
    const due = state.feed.predictions.last?.stimulus === null;
    return [due ? "alarm" : "idle", "No answer", "Samples arrive, but no prediction has followed."];
  }
  const reason = sentence(prediction.reason);
  if (prediction.status === "stale") return ["alarm", "No signal", reason];
  if (prediction.status === "bad_signal") return ["alarm", "Bad signal", reason];
  if (prediction.status === "warming_up") return ["idle", "Warming up", reason];
  if (prediction.status === "artifact") {
    if (wallClock() - prediction.since > LASTING_ARTIFACT_S) return ["warning", "Artifact", reason];
  } else if (reason) return ["warning", "Decoding, degraded", reason];
  const source = session.stream?.name ?? "pushed samples";
  return ["good", "Decoding", `${source} → ${session.model}`];
}

export const faultName = (fault) => (fault === "non_finite" ? "not a number" : fault);

function listFaults(channels) {
  const named = channels.slice(0, 6).map(({ label, state }) => `${label} is ${faultName(state)}`);
  return `${named.join(", ")}${channels.length > 6 ? `, and ${channels.length - 6} more` : ""}.`;
}
