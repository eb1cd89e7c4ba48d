// Markers that carry the time of their frame, on the session's clock.

import { get, path, request } from "../../core/api.js";
import { wallClock } from "../../core/history.js";

const FIRST_READINGS = 8;
const KEPT_READINGS = 30;
/** A reading that is this far from the others means that the amplifier's clock was reset. */
const JUMP_S = 0.25;
const PATIENCE_MS = 5000;

/**
 * From the page's clock to the samples'. The service reads its clock just before it answers, so
 * the answer that came back fastest gives the highest offset, and the truest.
 */
export class ClockOffset {
  #offsets = [];

  /** The samples' clock read `time` at some moment between `asked` and `answered`. */
  add(asked, time, answered) {
    if (time - asked < this.value - JUMP_S) this.#offsets = [];
    this.#offsets = [...this.#offsets, time - answered].slice(-KEPT_READINGS);
  }

  get value() {
    return Math.max(...this.#offsets);
  }

  get settled() {
    return this.#offsets.length >= FIRST_READINGS;
  }
}

/** Sends markers in order, and never makes a frame wait. */
export class MarkerSender {
  /** Whether a marker has been lost since the last `synchronise`. */
  failed = false;
  #address;
  #clock = new ClockOffset();
  /** Held still during a selection, so that its markers keep their distances. */
  #offset = NaN;
  #waiting = [];
  #sending = null;

  constructor(sessionId) {
    this.#address = path`v1/sessions/${sessionId}`;
  }

  /** Call it before each selection. */
  async synchronise() {
    await this.#sending;
    for (let more = 3; more > 0 || !this.#clock.settled; more -= 1) {
      const asked = wallClock();
      const { time } = await get(`${this.#address}/clock`, AbortSignal.timeout(PATIENCE_MS));
      this.#clock.add(asked, time, wallClock());
    }
    [this.#offset, this.failed] = [this.#clock.value, false];
  }

  onSessionClock(pageTime) {
    return pageTime + this.#offset;
  }

  send(label, pageTime) {
    this.#waiting.push({ label, time: this.onSessionClock(pageTime) });
    this.#sending ??= this.#drain();
  }

  async #drain() {
    while (this.#waiting.length) {
      const body = { markers: this.#waiting.splice(0) };
      const patience = AbortSignal.timeout(PATIENCE_MS);
      await request("POST", `${this.#address}/markers`, body, patience).catch(() => {
        this.failed = true;
      });
    }
    this.#sending = null;
  }
}
