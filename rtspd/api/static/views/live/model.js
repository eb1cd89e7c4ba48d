// Swapping the model of the running session.

import { h, setOptions, setText } from "../../core/dom.js";
import { changeSession, state } from "../../core/state.js";
import { button, card } from "../../parts/controls.js";
import { modelOptions } from "../../parts/model-options.js";
import { notify } from "../../parts/notices.js";

export function modelCard() {
  const name = h("p.figure");
  const select = h("select.grow", { "aria-label": "Model to swap to" });
  const swap = button("Swap", async () => {
    await changeSession({ model: select.value });
    notify(`Decoding with ${state.session.model}.`);
  });

  function update() {
    const { model, spec } = state.session;
    const others = modelOptions().filter(([ref]) => ref !== spec.model);
    setText(name, spec.model?.includes("@") ? `${spec.model} → ${model}` : (model ?? "None"));
    setOptions(select, others.length ? others : [["", "No other model"]]);
    select.disabled = swap.disabled = !others.length;
  }

  return { element: card("", "Model", null, name, h("div.row", select, swap)), update };
}
