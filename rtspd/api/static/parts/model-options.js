// Models as the choices of a select.

import { percent } from "../core/format.js";
import { state } from "../core/state.js";

/** [reference, label] for each usable version that passes `suits`, and for each of its aliases. */
export function modelOptions(suits = () => true) {
  return state.models
    .filter((model) => !model.problem && suits(model))
    .flatMap(({ ref, name, aliases, scores }) => [
      [ref, scores ? `${ref} · ${percent(scores.balanced_accuracy)}` : ref],
      ...aliases.map((alias) => [`${name}@${alias}`, `${name}@${alias} → ${ref}`]),
    ]);
}

/** The model for imagined movement that fits itself to any cap. */
export const starter = () =>
  state.models.find((each) => each.starter && each.name === "imagery")?.ref;
