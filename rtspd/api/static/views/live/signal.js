// The scrolling EEG, with its scale and its pages.

import { ROWS, Traces } from "../../charts/traces.js";
import { electrodes } from "../../core/condition.js";
import { h, setOptions, setText } from "../../core/dom.js";
import { state } from "../../core/state.js";
import { button, card } from "../../parts/controls.js";

export function signalCard() {
  const [chart, scale] = [new Traces(), h("span.aside")];
  const page = h("select.small", { "aria-label": "Channels on show" });
  let [gain, bad] = [1, new Set()];
  const zoom = (symbol, label, factor) =>
    button(symbol, () => (gain = Math.min(64, Math.max(1 / 64, gain * factor))), {
      kind: "small",
      "aria-label": label,
    });

  function update() {
    const { channels = [], unit } = state.feed.signal.last ?? {};
    const pages = Array.from({ length: Math.ceil(channels.length / ROWS) }, (_, at) => at * ROWS);
    const range = (first) => `${first + 1}–${Math.min(first + ROWS, channels.length)}`;
    setOptions(
      page,
      pages.map((first) => [String(first), `Channels ${range(first)}`]),
    );
    page.hidden = pages.length < 2;
    bad = new Set(
      electrodes()
        .filter(({ state }) => state !== "ok")
        .map(({ label }) => label),
    );
    const amplitude = +(chart.scale / gain).toPrecision(3);
    setText(
      scale,
      amplitude && channels.length ? `${amplitude} ${unit ? "µV" : "units"} a row` : "",
    );
  }

  const tools = h(
    "div.row",
    page,
    scale,
    zoom("−", "Smaller traces", 0.5),
    zoom("+", "Larger traces", 2),
  );
  const frame = () => chart.draw(state.feed, Number(page.value), bad, gain);
  return { element: card(".signal", "EEG", tools, chart.element), update, frame };
}
