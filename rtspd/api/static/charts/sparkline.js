// The course of one measure, small, with its normal range behind it.

import { Plot } from "./plot.js";

const MARGIN = 2;
const HEADROOM = 1.2;

export class Sparkline extends Plot {
  /** `values` may hold nulls. The axis always takes in `floor`, and `range` is shaded. */
  draw(values, { range, floor, colour = "accent" } = {}) {
    if (!this.begin()) return;
    const known = [...values, ...(range ?? []), floor].filter(Number.isFinite);
    const low = Math.min(...known);
    const high = low + HEADROOM * (Math.max(...known) - low);
    const y = (value) => MARGIN + (this.height - 2 * MARGIN) * ((high - value) / (high - low || 1));
    const x = (at) => (this.width * at) / Math.max(values.length - 1, 1);
    if (range) this.box(0, y(range[1]), this.width, y(range[0]) - y(range[1]), "muted", 0.15);
    else
      this.line(
        [
          [0, this.height - 1],
          [this.width, this.height - 1],
        ],
        "line",
      );
    this.line(
      values.map((value, at) => Number.isFinite(value) && [x(at), y(value)]),
      colour,
      2,
    );
  }
}
