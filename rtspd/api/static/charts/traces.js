// Scrolling EEG, a page of channels at a time.

import { wallClock } from "../core/history.js";
import { Plot } from "./plot.js";

export const ROWS = 16;
const SPAN_S = 8;
const [LEFT, BOTTOM] = [52, 20];
const GAP_S = 0.25;
/** Stretches arrive a few times a second, and would otherwise leave the right edge ragged. */
const DELAY_S = 0.15;

export class Traces extends Plot {
  /** The amplitude that spans one row. */
  scale = null;
  #rescaleAt = 0;

  constructor() {
    super("The last 8 seconds of EEG");
  }

  /** Draw the channels from number `first` on. `bad` holds the labels of the faulty ones. */
  draw(feed, first, bad, gain) {
    if (!this.begin()) return;
    const x = this.timeAxis(LEFT, this.width, feed.clock.now() - DELAY_S, SPAN_S, 2);
    const channels = feed.signal.last?.channels ?? [];
    const stretches = feed.signal.entries.filter(
      (each) => each.channels.length === channels.length,
    );
    const labels = channels.slice(first, first + ROWS);
    const [floor, pitch] = [this.height - BOTTOM, (this.height - BOTTOM) / labels.length];
    if (labels.length && wallClock() > this.#rescaleAt) this.#rescale(stretches);
    const pixels = (pitch * gain) / this.scale;
    this.between(LEFT, this.width, () => {
      for (const { time } of feed.markers.entries)
        this.line(
          [
            [x(time), 0],
            [x(time), floor],
          ],
          "line",
        );
    });
    labels.forEach((label, row) => {
      const [middle, faulty] = [(row + 0.5) * pitch, bad.has(label)];
      const style = { align: "right", size: Math.min(13, pitch), most: LEFT - 10 };
      const emphasis = faulty ? { colour: "alarm", weight: 700 } : {};
      this.text(label.slice(0, 10), LEFT - 8, middle, { ...style, ...emphasis });
      // A blink may reach into the neighbours' rows. A faulty channel must not hide them.
      const reach = (faulty ? 0.5 : 1.5) * pitch;
      const y = (value) => middle - Math.max(-reach, Math.min(reach, pixels * value));
      this.#trace(stretches, first + row, x, y);
      this.stroke(faulty ? "alarm" : "trace");
    });
  }

  /** Allocates nothing: this runs for every sample of every frame, often beside the decoder. */
  #trace(stretches, channel, x, y) {
    const { context } = this;
    let previous = -Infinity;
    context.beginPath();
    for (const { times, samples } of stretches) {
      for (let at = 0; at < times.length; at += 1) {
        const across = x(times[at]);
        if (across < LEFT) continue;
        if (Math.abs(times[at] - previous) > GAP_S) context.moveTo(across, y(samples[at][channel]));
        else context.lineTo(across, y(samples[at][channel]));
        previous = times[at];
      }
    }
  }

  /** Follow the typical amplitude in round steps, and only once it is well off. */
  #rescale(stretches) {
    this.#rescaleAt = wallClock() + 1;
    const sizes = stretches.flatMap(({ samples }) => samples[0].map(Math.abs));
    const wanted = 16 * Float64Array.from(sizes).sort()[sizes.length >> 1];
    if (!wanted) this.scale ??= 1;
    else if (!(wanted < 2 * this.scale && wanted > this.scale / 2)) {
      const decade = 10 ** Math.floor(Math.log10(wanted));
      this.scale = decade * [1, 2, 5, 10].find((step) => 1.5 * step * decade >= wanted);
    }
  }
}
