// How well a model did: its score against chance, and its confusion matrix.

import { h } from "../core/dom.js";
import { count, decimal, percent } from "../core/format.js";
import { note, scoreBar } from "./controls.js";

export function scoreSheet(scores, classes) {
  const facts = [
    `${count(scores.trials, "trial")}`,
    scores.abstained > 0 && `${scores.abstained} without an answer`,
    scores.auc !== null && `AUC ${decimal(scores.auc)}`,
    scores.method,
  ];
  const verdict = scores.above_chance
    ? note("good", "Better than chance.")
    : note("warning", "No better than guessing. Check the electrodes, or collect more trials.");
  return h(
    "div.score-sheet",
    h(
      "div.stack",
      h("p.score", h("strong", percent(scores.balanced_accuracy)), " balanced accuracy"),
      scoreBar(scores),
      h("p.chance", { "--share": scores.chance }, `chance ${percent(scores.chance)}`),
      verdict,
      scores.commands && h("p", commandTally(scores.commands)),
      h("p.hint", facts.filter(Boolean).join(" · ")),
    ),
    confusionMatrix(scores.confusion, classes),
  );
}

function commandTally({ cues, hits, wrong, misses, false_per_min, bits_per_min }) {
  const quiet =
    false_per_min === null
      ? "no rest to count false ones in"
      : `${false_per_min.toFixed(1)} false a minute`;
  const answered = `${count(hits, "hit")}, ${wrong} wrong and ${misses} missed of ${cues}`;
  return `Commands: ${answered} · ${quiet} · ${bits_per_min.toFixed(1)} bits a minute`;
}

/** A calibration's newest score, or "". */
export function scoreSoFar(calibration) {
  const last = calibration?.curve.at(-1);
  return last
    ? `Score so far ${percent(last.balanced_accuracy)}, chance ${percent(last.chance)}`
    : "";
}

/** A bar for each score that a calibration has had so far. */
export const learningCurve = (curve) =>
  h(
    "dl.curve",
    { "aria-label": "Score so far" },
    curve.map((point) => [
      h("dt", `${point.trials} of each`),
      h("dd", scoreBar(point), percent(point.balanced_accuracy)),
    ]),
  );

function confusionMatrix(rows, classes) {
  const cells = (row) => {
    const total = row.reduce((sum, trials) => sum + trials, 0) || 1;
    return row.map((trials) => h("td", { "--share": trials / total }, trials));
  };
  return h(
    "table.confusion",
    h("caption", "Rows are cues, columns answers"),
    h(
      "thead",
      h(
        "tr",
        h("td"),
        classes.map((name) => h("th", { scope: "col" }, name)),
      ),
    ),
    h(
      "tbody",
      rows.map((row, at) => h("tr", h("th", { scope: "row" }, classes[at]), cells(row))),
    ),
  );
}
