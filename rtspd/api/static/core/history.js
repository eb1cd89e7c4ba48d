// The recent past of a session, on its samples' clock, as the charts need it.

export const wallClock = () => performance.now() / 1000;

const JUMP_S = 1;

/** Entries with a `time`, oldest first, for the last `span` seconds. */
export class Series {
  entries = [];

  constructor(span, most = 20_000) {
    Object.assign(this, { span, most });
  }

  get last() {
    return this.entries.at(-1);
  }

  add(entry) {
    const { entries } = this;
    entries.push(entry);
    // An entry far in the future is from before the amplifier's clock was reset.
    const kept = entries.findIndex(({ time }) => Math.abs(entry.time - time) <= this.span);
    entries.splice(0, Math.max(kept, entries.length - this.most));
  }

  /** As `add`, for entries that come in order: a step back in time starts the series afresh. */
  append(entry) {
    if (entry.time < this.last?.time - JUMP_S) this.entries = [];
    this.add(entry);
  }
}

/** The present on the samples' clock. It runs on between chunks, so that charts scroll evenly. */
export class SampleClock {
  #offset = null;

  saw(time) {
    const offset = time - wallClock();
    const jumped = this.#offset === null || Math.abs(offset - this.#offset) > JUMP_S;
    this.#offset = jumped ? offset : this.#offset + 0.05 * (offset - this.#offset);
  }

  now() {
    return wallClock() + (this.#offset ?? 0);
  }
}
