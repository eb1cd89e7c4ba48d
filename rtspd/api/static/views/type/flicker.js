// What each paradigm shows in a frame.
//
// A frame shows what is due at its middle, by the clock and not by a count of frames. So a layout
// keeps its pace on any screen, and a dropped frame does not delay those that follow it.

import { Problem } from "../../core/api.js";

/** With nothing learned yet, a decoder may need this much before it decides. */
const CODES_S = 10.5;
const ROUNDS = 15;
/** The response to the last flash takes this long. */
const RESPONSE_S = 0.9;
const GAMMA = 2.2;
/** A screen that is sold as 60 Hz may run at 59.9. */
const RATE_TOLERANCE = 1.02;

/**
 * @typedef {object} Flicker The stimulus of one selection.
 * @property {number} limit Seconds after which it ends undecided.
 * @property {(elapsed: number) => {levels: number[], marker?: string}} at Each target's
 *   brightness from 0 to 1, in the frame that comes `elapsed` seconds after the first.
 */

/** @returns {Flicker} For a screen of `rate` frames a second. Throws if that is too slow. */
export const flickerOf = (layout, rate) => PARADIGMS[layout.paradigm](layout, rate);

/** The `frame_rate` to generate codes for. One that divides the screen's rate is kept. */
export function suitedFrameRate(usual, rate) {
  const multiple = Math.max(1, Math.round(rate / usual));
  return rate < usual || Math.abs(rate / usual / multiple - 1) < 0.005 ? usual : Math.round(rate);
}

const PARADIGMS = {
  cvep({ targets, frame_rate: bitRate }, rate) {
    const runs = targets.flatMap(({ code }) => code.repeat(2).match(/0+|1+/g).slice(1, -1));
    const needed = bitRate / runs.reduce((least, run) => Math.min(least, run.length), Infinity);
    if (needed > rate * RATE_TOLERANCE) throw tooSlow(rate, `its codes need ${Math.round(needed)}`);
    return {
      limit: Math.max(CODES_S, targets[0].code.length / bitRate),
      at(elapsed) {
        const bit = Math.floor((elapsed + 0.5 / rate) * bitRate);
        return { levels: targets.map(({ code }) => Number(code[bit % code.length])) };
      },
    };
  },

  p300({ targets, flash_s, gap_s }, rate) {
    const lit = Math.max(1, Math.round(flash_s * rate));
    const step = lit + Math.round(gap_s * rate);
    const order = shuffledRounds([...new Set(targets.flatMap(({ flashes }) => flashes))]);
    let marked = -1;
    return {
      limit: (order.length * step) / rate + RESPONSE_S,
      at(elapsed) {
        const frame = Math.round(elapsed * rate);
        const flash = Math.floor(frame / step);
        const group = frame % step < lit ? order[flash] : undefined;
        const marker = flash > marked ? group : undefined;
        if (marker !== undefined) marked = flash;
        return { levels: targets.map(({ flashes }) => Number(flashes.includes(group))), marker };
      },
    };
  },

  ssvep({ targets }, rate) {
    const fastest = Math.max(...targets.map(({ hz }) => hz));
    if (2 * fastest >= rate) throw tooSlow(rate, `${fastest} Hz needs more than ${2 * fastest}`);
    // The light is a sine, so the pixel values are not.
    const level = (phase) => (0.5 + 0.5 * Math.sin(2 * Math.PI * phase)) ** (1 / GAMMA);
    return {
      limit: Infinity,
      at: (elapsed) => ({ levels: targets.map(({ hz }) => level(hz * elapsed)) }),
    };
  },
};

/** Every group once in each round, and none twice in a row. */
function shuffledRounds(groups) {
  const order = [];
  for (let round = 0; round < ROUNDS; round += 1) {
    const left = [...groups];
    while (left.length) {
      const at = Math.floor(Math.random() * left.length);
      if (left[at] !== order.at(-1)) order.push(...left.splice(at, 1));
    }
  }
  return order;
}

const tooSlow = (rate, need) =>
  new Problem(
    422,
    `This screen shows ${Math.round(rate)} frames a second, too few for this layout: ${need}. ` +
      "Switch off power saving, close busy programs, or choose another layout.",
  );
