// The strip across the top that says, from across the room, whether all is well.

import { condition, isRunning } from "../core/condition.js";
import { h, setText } from "../core/dom.js";
import { age, hertz, milliseconds } from "../core/format.js";
import { wallClock } from "../core/history.js";
import { state } from "../core/state.js";
import { button } from "./controls.js";
import { ask } from "./notices.js";

const LONGEST_DETAIL = 110;

/** Shapes as well as colours, for those who cannot tell the colours apart. */
const SYMBOLS = { good: "✓", idle: "…", warning: "!", alarm: "✕" };

const whileRunning = (read) => (session) => (isRunning() ? read(session) : null);
const READOUTS = [
  ["Latency", milliseconds, whileRunning((session) => session.latency_ms)],
  ["Input delay", milliseconds, whileRunning((session) => session.timing.input_delay_ms)],
  [
    "Rate",
    (rate) => hertz(rate && Math.round(rate)),
    whileRunning((session) => session.timing.measured_rate),
  ],
  ["Sample age", age, sampleAge],
];

function sampleAge({ timing }) {
  if (timing.sample_age_s === null || state.link !== "up") return null;
  return timing.sample_age_s + (isRunning() ? 0 : wallClock() - state.reportedAt);
}

/** A long diagnosis cannot be read from afar, and would push the page about. */
const summarise = (text) =>
  text.length > LONGEST_DETAIL ? text.split(/(?<=[.;])\s/)[0].slice(0, 2 * LONGEST_DETAIL) : text;

function explain() {
  const { title, detail } = condition();
  return ask(title, h("p", detail), null);
}

export function banner() {
  const symbol = h("span.symbol", { "aria-hidden": "true" });
  const [title, detail] = [h("strong", { role: "status" }), h("span")];
  const more = button("More", explain, { kind: "bare" });
  const values = READOUTS.map(() => h("dd"));
  const readouts = h(
    "dl",
    READOUTS.map(([name], at) => h("div", h("dt", name), values[at])),
  );
  const words = h("div.words", title, h("p", detail, " ", more));
  const element = h("section.banner", { "aria-label": "Condition" }, symbol, words, readouts);

  function show() {
    const now = condition();
    const [level, tab] = [now?.level ?? "none", now ? `${SYMBOLS[now.level]} ${now.title} · ` : ""];
    if (document.body.dataset.level !== level) document.body.dataset.level = level;
    if (document.title !== `${tab}rtspd`) document.title = `${tab}rtspd`;
    element.hidden = !now;
    readouts.hidden = !state.session;
    if (!now) return;
    setText(symbol, SYMBOLS[level]);
    setText(title, now.title);
    const summary = summarise(now.detail);
    setText(detail, summary);
    more.hidden = summary === now.detail;
    if (!state.session) return;
    READOUTS.forEach(([, format, read], at) => setText(values[at], format(read(state.session))));
  }

  return { element, update: show, frame: show };
}
