// What the page knows of the service, kept up to date.

import { get, path, request } from "./api.js";
import { Feed } from "./feed.js";
import { wallClock } from "./history.js";

const CHOSEN = "rtspd.session";
const POLL_MS = 1000;
const PATIENCE_MS = 5000;

export const state = {
  /** "connecting", "up", "down", or "locked" while the token is missing or wrong. */
  link: "connecting",
  sessions: [],
  /** The status of the session on show, or null. */
  session: null,
  /** When that status arrived. */
  reportedAt: 0,
  /** That session's live output. */
  feed: null,
  models: [],
};

/** Unlike a plain list of listeners, this carries on past one that throws. */
const events = new EventTarget();
const stopping = new Set();
/** Counts this page's own changes, so that an answer from before one of them can be ignored. */
let edition = 0;

export const onChange = (listener) => events.addEventListener("change", listener);
const announce = () => events.dispatchEvent(new Event("change"));

export async function watchService() {
  for (;;) {
    if (state.link !== "locked") await poll();
    await new Promise((resume) => setTimeout(resume, POLL_MS));
  }
}

export async function poll() {
  const asked = edition;
  try {
    const sessions = await get("v1/sessions", AbortSignal.timeout(PATIENCE_MS));
    if (state.link !== "up") await refreshModels();
    state.link = "up";
    if (asked === edition) takeSessions(sessions);
  } catch (problem) {
    state.link = problem.status === 401 ? "locked" : "down";
  }
  announce();
}

export async function refreshModels() {
  const newestFirst = (a, b) => a.name.localeCompare(b.name) || b.version - a.version;
  state.models = (await get("v1/models")).sort(newestFirst);
  announce();
}

export function chooseSession(id) {
  sessionStorage.setItem(CHOSEN, id);
  takeSessions(state.sessions);
  announce();
}

export async function startSession(spec) {
  const status = await request("POST", "v1/sessions", spec);
  edition += 1;
  state.sessions = [...state.sessions.filter(({ id }) => id !== status.id), status];
  chooseSession(status.id);
}

export async function stopSession(id) {
  stopping.add(id);
  await request("DELETE", path`v1/sessions/${id}`).finally(() => stopping.delete(id));
  edition += 1;
  await poll();
}

/** Try again to bring back the session on show. */
export async function retrySession() {
  takeStatus(await request("POST", path`v1/sessions/${state.session.id}/retry`));
  edition += 1;
}

/** Change the model or the settings of the session on show. */
export async function changeSession(changes) {
  takeStatus(await request("PATCH", path`v1/sessions/${state.session.id}`, changes));
}

/** Post to that session's `recentering`, `calibration` or `learning`. */
export async function command(route, body) {
  const address = path`v1/sessions/${state.session.id}`;
  const answer = await request("POST", `${address}/${route}`, body);
  takeStatus(await get(address));
  return answer;
}

function takeSessions(sessions) {
  // A failed session whose file cannot be read has no settings.
  for (const session of sessions) session.spec ??= { evidence: {} };
  const chosen = sessions.find(({ id }) => id === sessionStorage.getItem(CHOSEN));
  const shown = chosen ?? sessions.find(({ id }) => id === state.feed?.id) ?? sessions[0] ?? null;
  state.sessions = sessions;
  if (shown?.id !== state.feed?.id) {
    state.feed?.close();
    state.feed = shown && new Feed(shown.id, takeStatus);
    state.reportedAt = -Infinity;
  }
  // The socket's status is the newer one, unless a frozen worker has stopped sending any.
  if (wallClock() - state.reportedAt > 0.9)
    [state.session, state.reportedAt] = [shown, wallClock()];
  if (shown && shown.state !== "failed" && !stopping.has(shown.id)) state.feed.keepOpen();
}

function takeStatus(status) {
  if (status.id !== state.feed?.id) return;
  [state.session, state.reportedAt] = [status, wallClock()];
  announce();
}
