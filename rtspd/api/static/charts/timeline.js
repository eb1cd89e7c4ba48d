// Class probabilities over time, with cues above them and decisions below.

import { classColour, classDash, Plot } from "./plot.js";

const SPAN_S = 30;
const [LEFT, TOP, BOTTOM] = [52, 24, 42];
const LONGEST_CUE_S = 4;
const SHADES = { artifact: "warning", bad_signal: "alarm", stale: "alarm", warming_up: "muted" };

export class Timeline extends Plot {
  constructor() {
    super("Class probabilities over the last 30 seconds");
  }

  /** `events` maps a marker to its class. */
  draw(feed, classes, events) {
    if (!this.begin()) return;
    const [now, floor] = [feed.clock.now(), this.height - BOTTOM];
    const x = this.timeAxis(LEFT, this.width, now, SPAN_S, this.width < 500 ? 10 : 5);
    const y = (probability) => floor - probability * (floor - TOP);
    for (const level of [0, 0.5, 1]) {
      this.line(
        [
          [LEFT, y(level)],
          [this.width, y(level)],
        ],
        "line",
      );
      this.text(`${100 * level}%`, LEFT - 8, y(level), { align: "right" });
    }
    const predictions = feed.predictions.entries;
    this.between(LEFT, this.width, () => {
      this.#cues(feed.markers.entries, classes, events, x, floor);
      this.#silences(predictions, x, floor);
      classes.forEach((name, index) => {
        const points = predictions.map(
          ({ time, probabilities: p }) => p && name in p && [x(time), y(p[name])],
        );
        this.line(points, classColour(index), 2.5, classDash(index));
      });
      this.#decisions(predictions, classes, x, floor);
    });
  }

  #cues(markers, classes, events, x, floor) {
    let written = -Infinity;
    markers.forEach(({ time, label }, at) => {
      const end = Math.min(markers[at + 1]?.time ?? Infinity, time + LONGEST_CUE_S);
      if (x(end) < LEFT || x(time) > this.width) return;
      const index = classes.indexOf(events.get(label) ?? label);
      const colour = index < 0 ? "muted" : classColour(index);
      if (index >= 0) this.box(x(time), TOP, x(end) - x(time), floor - TOP, colour, 0.1);
      this.line(
        [
          [x(time), 2],
          [x(time), floor],
        ],
        index < 0 ? "line" : colour,
      );
      if (x(time) < written) return;
      const style = { colour, size: 14, weight: index < 0 ? 400 : 600 };
      written = x(time) + 6 + this.text(label.slice(0, 24), x(time) + 5, 11, style);
    });
  }

  /** Shade the stretches that had no answer. */
  #silences(predictions, x, floor) {
    let start = 0;
    predictions.forEach(({ status, time }, at) => {
      if (status !== predictions[at - 1]?.status) start = time;
      const next = predictions[at + 1];
      if (status === "ok" || next?.status === status) return;
      const width = (next ? x(next.time) : this.width) - x(start);
      this.box(x(start), TOP, width, floor - TOP, SHADES[status], 0.14);
      if (width < 80) return;
      const middle = Math.max(x(start), LEFT) / 2 + (x(start) + width) / 2;
      const style = { colour: SHADES[status], align: "center", weight: 600 };
      this.text(status.replace("_", " "), middle, TOP + (floor - TOP) / 4, style);
    });
  }

  #decisions(predictions, classes, x, floor) {
    const decided = predictions.filter(({ decision }) => decision !== null);
    decided.forEach(({ time, decision }, at) => {
      const index = classes.indexOf(decision);
      const style = { colour: index < 0 ? "text" : classColour(index), weight: 600 };
      this.text("▲", x(time), floor + 12, { ...style, align: "center", size: 15 });
      const room = (decided[at + 1] ? x(decided[at + 1].time) : Infinity) - x(time) - 18;
      const label = decision.slice(0, 16);
      if (room > 7 * label.length) this.text(label, x(time) + 9, floor + 13, style);
    });
  }
}
