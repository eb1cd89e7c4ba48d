// The full screen that the person looks at: the text so far, and the keys.

import { h, setText } from "../../core/dom.js";
import { count } from "../../core/format.js";
import { typed } from "./text.js";

/** The layout's keys on their grid. The stage lights them; the view shows them small and still. */
export function keyGrid({ targets }) {
  const extent = (axis) => Math.max(...targets.map(({ at }) => at[axis]));
  const keys = targets.map(({ label, shows, at: [row, column] }) => {
    const face = shows ?? label;
    const style = { "--row": row, "--column": column, "--letters": [...face].length };
    return h("div.key", { "data-label": label, ...style }, h("i"), h("span", face));
  });
  return h("div.keys", { "--rows": extent(0), "--columns": extent(1) }, keys);
}

export function stimulusStage() {
  const [goal, text] = [h("p.goal"), h("span")];
  const [board, facts, trouble] = [h("div.board"), h("span"), h("span.trouble")];
  const message = h("span.grow", { role: "status" });
  const leave = h("button.quiet", { type: "button", onclick: halt }, "Stop (Esc)");
  const screen = h(
    "div.stimulus",
    // The focus stays off the button, which a space from `rtspd control` would press.
    { tabindex: -1, autofocus: true },
    h("header", goal, h("p.typed", { role: "log", "aria-label": "Typed text" }, text)),
    board,
    h("footer", trouble, message, facts, leave),
  );
  const attributes = { "aria-label": "Targets", oncancel: halt, onclose: halt };
  const element = h("dialog.stimulus-dialog", attributes, screen);
  let [running, keys] = [null, []];

  function halt() {
    running?.abort();
    light([]);
    if (document.fullscreenElement) document.exitFullscreen().catch(() => {});
    element.close();
  }

  /** Fill the screen or the window for as long as `run(stop)` takes, or until it is stopped. */
  async function during(fullScreen, run) {
    running = new AbortController();
    const { signal } = running;
    // In full screen the browser keeps Esc for itself, and only says that full screen has ended.
    const left = () => document.fullscreenElement || halt();
    screen.addEventListener("fullscreenchange", left, { signal });
    document.addEventListener("visibilitychange", halt, { signal });
    addEventListener("hashchange", halt, { signal });
    for (const part of [goal, text, board, facts, trouble]) part.replaceChildren();
    element.showModal();
    const awake = navigator.wakeLock?.request().catch(() => null);
    try {
      // If it is refused, the dialog still fills the window.
      if (fullScreen) await screen.requestFullscreen?.().catch(() => {});
      await run(signal);
    } catch (error) {
      if (error.name !== "AbortError") throw error;
    } finally {
      halt();
      awake?.then((lock) => lock?.release());
    }
  }

  function lay(layout) {
    board.replaceChildren(keyGrid(layout));
    keys = [...board.querySelectorAll(".key")];
  }

  /** Each key's brightness, from 0 to 1. Only opacity changes, which needs no repainting. */
  function light(levels) {
    keys.forEach((key, at) => (key.firstChild.style.opacity = levels[at] ?? 0));
  }

  /** Give the class `role` to the key with this label, and to no other. */
  function point(role, label) {
    for (const key of keys) key.classList.toggle(role, key.dataset.label === label);
  }

  function write({ text: soFar, wanted, choices }) {
    setText(text, soFar.replaceAll("\n", "↵"));
    const letter = (label, at) => {
      const made = choices[at] === label ? "right" : "wrong";
      const role = at < choices.length ? made : at === choices.length ? "next" : "later";
      return h(`span.${role}`, typed("", label));
    };
    goal.replaceChildren(...(wanted ?? []).map(letter));
    goal.querySelector(".next")?.scrollIntoView({ inline: "center" });
  }

  function report(rate, { droppedFrames, discarded }, droppedNow) {
    const dropped = count(droppedFrames + droppedNow, "frame");
    setText(facts, `${Math.round(rate)} Hz · ${dropped} dropped · ${discarded} discarded`);
  }

  const say = (words) => setText(message, words);
  const alarm = (words) => setText(trouble, words);
  return { element, during, lay, light, point, write, report, say, alarm };
}
