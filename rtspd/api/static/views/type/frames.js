// The display's frames: how fast they come, and which were dropped. Times are in seconds.

const MEASURED_FRAMES = 45;
/** Seconds of frames whose loss spoils a selection. Less only makes the decision come later. */
const LOST_AT_ONCE_S = 0.08;
const LOST_IN_A_SECOND_S = 0.2;

/**
 * The time of the next frame, on the page's clock. What is drawn at once appears in that frame.
 * A hidden tab gets no frames, so it rejects as soon as the signal `stop` aborts.
 */
export function nextFrame(stop) {
  stop.throwIfAborted();
  return new Promise((resolve, reject) => {
    const abort = () => reject(stop.reason);
    stop.addEventListener("abort", abort, { once: true });
    requestAnimationFrame((ms) => {
      stop.removeEventListener("abort", abort);
      resolve(ms / 1000);
    });
  });
}

/** Frames a second. */
export async function measureFrameRate(stop) {
  const times = [];
  while (times.length <= MEASURED_FRAMES) times.push(await nextFrame(stop));
  return frameRateOf(times);
}

/** Dropped frames are left out. A mean, since some browsers round each time to a millisecond. */
export function frameRateOf(times) {
  const steps = times.slice(1).map((time, at) => time - times[at]);
  const typical = steps.toSorted((a, b) => a - b)[Math.floor(steps.length / 4)];
  const regular = steps.filter((step) => step > 0.5 * typical && step < 1.5 * typical);
  return regular.length / regular.reduce((sum, step) => sum + step, 0);
}

/** Counts the frames that one selection has dropped. */
export class DropCounter {
  dropped = 0;
  #rate;
  #previous = null;
  #recent = [];

  constructor(rate) {
    this.#rate = rate;
  }

  /** Note a frame that is being drawn. */
  add(time) {
    const missed = Math.round((time - (this.#previous ?? time)) * this.#rate) - 1;
    this.#previous = time;
    this.#recent = this.#recent.filter((drop) => drop.time > time - 1);
    if (missed < 1) return;
    this.dropped += missed;
    this.#recent.push({ time, missed });
  }

  get spoiled() {
    const lost = this.#recent.map(({ missed }) => missed / this.#rate);
    const total = lost.reduce((sum, seconds) => sum + seconds, 0);
    return Math.max(...lost) >= LOST_AT_ONCE_S || total >= LOST_IN_A_SECOND_S;
  }
}
