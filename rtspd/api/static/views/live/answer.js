// The present answer: a bar for each class, and the last decision.

import { classColour } from "../../charts/plot.js";
import { currentPrediction } from "../../core/condition.js";
import { h, render, setText } from "../../core/dom.js";
import { percent } from "../../core/format.js";
import { wallClock } from "../../core/history.js";
import { state } from "../../core/state.js";
import { card, empty } from "../../parts/controls.js";

const DECISION_SHOWN_S = 1.5;
/** Digits that change 25 times a second cannot be read. */
const DIGITS_EVERY_S = 0.2;
const REFUSALS = { warming_up: "Warming up", artifact: "Artifact", bad_signal: "Bad signal" };

export function answerCard() {
  const [body, headline, decision] = [h("div.answer-body"), h("p.headline"), h("span.decision")];
  let [rows, writtenAt, written] = [[], 0, null];

  function build(classes) {
    rows = classes.map((name, at) => {
      const [fill, value] = [h("i"), h("span.value")];
      const colour = { "--colour": `var(--${classColour(at)})` };
      const element = h("li", colour, h("span.name", name), h("div.track", fill), value);
      return { name, fill, value, element };
    });
    writtenAt = 0;
    if (rows.length)
      return [
        headline,
        h(
          "ul.bars",
          rows.map((row) => row.element),
        ),
      ];
    return empty(
      "No model yet",
      h("p", "Check the electrodes, then train one on this person."),
      h("a.button.primary", { href: "#calibrate" }, "Calibrate now"),
    );
  }

  function frame() {
    const prediction = currentPrediction();
    const share = (name) => prediction?.probabilities?.[name];
    for (const { name, fill } of rows) fill.style.setProperty("--share", share(name) ?? 0);
    const status = prediction?.status ?? "stale";
    const gist = `${status} ${prediction?.label}`;
    if (gist === written && wallClock() - writtenAt < DIGITS_EVERY_S) return;
    [writtenAt, written] = [wallClock(), gist];
    for (const { name, value } of rows) setText(value, percent(share(name)));
    headline.dataset.status = status;
    const about = prediction?.stimulus ? `${prediction.stimulus}: ` : "";
    const undecided = rows.every(({ name }) => share(name) === share(rows[0].name));
    const answer = undecided ? "No evidence yet" : about + prediction.label;
    setText(headline, status === "ok" ? answer : (REFUSALS[status] ?? "No answer"));
    const last = state.feed.decision;
    decision.hidden = !(prediction && last && wallClock() - last.arrived < DECISION_SHOWN_S);
    setText(decision, last ? `▲ ${last.label}` : "");
  }

  const update = () => render(body, state.session.classes, build);
  return { element: card(".answer", "Answer", decision, body), update, frame };
}
