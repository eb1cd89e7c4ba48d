// What the choices add up to: free text, or a copy of a given text with its score.

import { Problem } from "../../core/api.js";

const EDITS = new Map([
  ["space", (text) => `${text} `],
  ["enter", (text) => `${text}\n`],
  ["delete", (text) => [...text].slice(0, -1).join("")],
]);

/** `text` after a choice. A label of several characters is a word, as in `rtspd control`. */
export function typed(text, label) {
  const edit = EDITS.get(label.toLowerCase());
  return edit ? edit(text) : text + ([...label].length === 1 ? label : `${label} `);
}

/** The labels that spell `text`, in either letter case. */
export function labelsFor(text, labels) {
  const find = (piece) =>
    labels.find((label) => label === piece) ??
    labels.find((label) => label.toLowerCase() === piece.toLowerCase());
  const spelled = labels.some((label) => [...label].length === 1);
  const pieces = spelled ? [...text.trim()] : text.trim().split(/\s+/);
  return pieces.map((piece) => {
    const label = find(piece === " " ? "space" : piece);
    if (label !== undefined) return label;
    throw new Problem(422, `This layout has no key for “${piece}”. Change the text to copy.`);
  });
}

/** Wolpaw's bits for one choice among `targets`, of which the share `right` are right. */
export function bitsPerChoice(targets, right) {
  if (right <= 1 / targets) return 0;
  const wrong = right < 1 ? (1 - right) * Math.log2((1 - right) / (targets - 1)) : 0;
  return Math.log2(targets) + right * Math.log2(right) + wrong;
}

/** The outcome of a run of selections. With `wanted` labels, it is a copy-spelling task. */
export class Transcript {
  choices = [];
  /** Spent on the choices, with the pauses and the selections that ended undecided. */
  seconds = 0;
  undecided = 0;
  discarded = 0;
  droppedFrames = 0;

  constructor(targets, wanted = null) {
    Object.assign(this, { targets, wanted });
  }

  get text() {
    return this.choices.reduce(typed, "");
  }

  /** The label to ask for now, if any. A wrong choice is not corrected. */
  get next() {
    return this.wanted?.[this.choices.length];
  }

  get finished() {
    return Boolean(this.wanted) && this.next === undefined;
  }

  /** Null until a choice has been made in a copy-spelling task. */
  get score() {
    const made = this.choices.length;
    if (!this.wanted || !made) return null;
    const right = this.choices.filter((label, at) => label === this.wanted[at]).length;
    const seconds = this.seconds / made;
    const bitsPerMinute = (60 * bitsPerChoice(this.targets, right / made)) / seconds;
    return { right, made, seconds, bitsPerMinute };
  }
}
