// The dynamics monitor: whether the signal still behaves as it did at baseline.

import { Sparkline } from "../../charts/sparkline.js";
import { isRunning } from "../../core/condition.js";
import { h, setText } from "../../core/dom.js";
import { decimal, sentence, UNKNOWN } from "../../core/format.js";
import { changeSession, state } from "../../core/state.js";
import { button, card } from "../../parts/controls.js";

const MEASURES = { beta: "Reversion", sigma: "Noise", surprise: "Surprise" };
const STATES = {
  baseline: "Learning",
  steady: "Steady",
  changed: "Changed",
  warming_up: "Warming up",
  bad_signal: "Bad signal",
};

export function dynamicsCard() {
  const [figure, reason] = [h("p.figure"), h("span.hint")];
  const isOn = () => Boolean(state.session.spec.dynamics);
  const toggle = button("Turn on", () => changeSession({ dynamics: isOn() ? null : {} }));
  const measures = Object.entries(MEASURES).map(([key, name]) => measure(key, name));
  const trends = h(
    "div.measures",
    measures.map(({ element }) => element),
  );

  function update() {
    const now = isOn() && isRunning() ? state.session.dynamics : null;
    setText(figure, isOn() ? (STATES[now?.state] ?? UNKNOWN) : "Off");
    figure.classList.toggle("urgent", now?.state === "changed");
    setText(toggle, isOn() ? "Turn off" : "Turn on");
    setText(reason, sentence(now?.reason));
    [trends.hidden, reason.hidden] = [!now?.ranges || Boolean(now.reason), !now?.reason];
    if (!trends.hidden) for (const each of measures) each.update(now);
  }

  const [aside, content] = [
    h("span.aside", "a research measure"),
    h("div.stack.tight", figure, toggle),
  ];
  return {
    element: card(".dynamics", "Dynamics", aside, h("div.row", content, reason, trends)),
    update,
  };
}

function measure(key, name) {
  const [value, chart] = [h("b"), new Sparkline(`${name} against its normal range`)];

  function update(now) {
    const outside = now.outside.includes(key);
    setText(value, `${outside ? "! " : ""}${decimal(now[key])}`);
    value.classList.toggle("urgent", outside);
    const values = state.feed.dynamics.entries.map((entry) => entry[key]);
    const first = Math.max(0, values.findIndex(Number.isFinite));
    chart.draw(values.slice(first), {
      range: now.ranges[key],
      colour: outside ? "alarm" : "accent",
    });
  }

  return { element: h("div", h("span", name), chart.element, value), update };
}
