// A prediction as a direction to move in.

/** From −1 (left) to 1 (right); for the feet, their strength. Null if the model cannot say. */
export function leaning(prediction, cued) {
  const strengths = Object.entries(prediction?.control ?? prediction?.probabilities ?? {});
  const of = (word) => strengths.find(([name]) => name.toLowerCase().includes(word))?.[1];
  const lean = cued === "feet" ? of("feet") : of("right") - of("left");
  return Number.isFinite(lean) ? lean : null;
}

/** The model's class for one hand, if it has one. */
export const classOf = (classes, side) => classes.find((name) => name.toLowerCase().includes(side));
