// Puts the page together, and shows the view that the address names.

import { onChange, state, watchService } from "./core/state.js";
import { banner } from "./parts/banner.js";
import { sessionPicker } from "./parts/session-picker.js";
import { themeSwitch } from "./parts/theme.js";
import { tokenPrompt } from "./parts/token.js";
import { calibrateView } from "./views/calibrate/view.js";
import { liveView } from "./views/live/view.js";
import { modelsView } from "./views/models.js";
import { recordingsView } from "./views/recordings.js";
import { setupView } from "./views/setup/view.js";
import { typeView } from "./views/type/view.js";

const FRAME_MS = 30;
/** The page often shares a computer with the decoder, so it draws less often if drawing is slow. */
const BUSY_SHARE = 0.15;
const LONGEST_FRAME_MS = 200;

/**
 * @typedef {object} Part
 * @property {Element} element
 * @property {() => void} [update] Called when the state changes.
 * @property {() => void} [frame] Called up to 30 times a second while the page is visible.
 * @property {() => Promise<void>} [refresh] Fetches what a view shows, again and again.
 * @property {() => boolean} [needsEveryFrame] While it holds, the rest of the page is not drawn.
 */

const views = new Map([
  ["#setup", setupView()],
  ["#live", liveView()],
  ["#type", typeView()],
  ["#calibrate", calibrateView()],
  ["#models", modelsView()],
  ["#recordings", recordingsView()],
]);
const [top, picker, token] = [banner(), sessionPicker(), tokenPrompt()];
const main = document.querySelector("main");
let view = null;

function update() {
  if (!views.has(location.hash) && state.link === "up") {
    location.replace(state.session ? "#live" : "#setup");
  }
  if (view !== views.get(location.hash)) show(views.get(location.hash));
  state.feed?.wantSignal(location.hash === "#live" && !document.hidden);
  for (const part of [top, picker, token, view]) part?.update?.();
}

function show(next) {
  view = next;
  main.replaceChildren(...(view ? [view.element] : []));
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === location.hash ? "page" : null;
  }
  if (view?.refresh) keepFresh(view);
}

const refreshing = new Set();

async function keepFresh(shown) {
  if (refreshing.has(shown)) return;
  refreshing.add(shown);
  while (shown === view) {
    const possible = state.link === "up" && !document.hidden;
    // A failure here is the link's, which the banner reports.
    if (possible) await shown.refresh().then(update, () => {});
    await new Promise((resume) => setTimeout(resume, possible ? 2000 : 100));
  }
  refreshing.delete(shown);
}

let drawAt = 0;

function animate(now) {
  requestAnimationFrame(animate);
  if (now < drawAt || view?.needsEveryFrame?.()) return;
  const started = performance.now();
  top.frame();
  view?.frame?.();
  const affordable = (performance.now() - started) / BUSY_SHARE;
  drawAt = now + Math.min(LONGEST_FRAME_MS, Math.max(FRAME_MS, affordable));
}

main.before(top.element);
document.querySelector("#tools").prepend(picker.element, themeSwitch());
document.body.append(token.element);
addEventListener("hashchange", update);
document.addEventListener("visibilitychange", update);
onChange(update);
update();
watchService();
requestAnimationFrame(animate);
