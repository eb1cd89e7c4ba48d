// From a shipped layout to a session that decodes it.

import { get, path, request } from "../../core/api.js";
import { changeSession, refreshModels, startSession, state } from "../../core/state.js";
import { suitedFrameRate } from "./flicker.js";

/** The layout that a model was made from, or null. */
export const layoutOf = async (ref) => (await get(path`v1/models/${ref}`)).recipe.layout ?? null;

/** A shipped layout, with codes that suit a screen of `rate` frames a second. */
export async function suitedLayout({ name, layout: usual }, rate) {
  const frameRate = suitedFrameRate(usual.frame_rate, rate);
  if (frameRate === usual.frame_rate) return { name, layout: usual };
  const { layout } = await get(`${path`v1/layouts/${name}`}?frame_rate=${frameRate}`);
  return { name: `${name}-${frameRate}hz`, layout };
}

/** Decode a layout in the session on show, or else in a new one on `stream`. Gives the model. */
export async function decodeLayout({ name, layout }, stream) {
  const isSame = async (ref) => JSON.stringify(await layoutOf(ref)) === JSON.stringify(layout);
  // Swapping would drop what the running model has learned.
  const running = state.session?.model;
  if (running && (await isSame(running))) return running;
  await refreshModels();
  let model = state.models.find((each) => each.name === name && !each.problem)?.ref;
  if (!model || !(await isSame(model))) {
    model = (await request("POST", path`v1/models/${name}/from-layout`, { layout })).ref;
    await refreshModels();
  }
  await (state.session ? changeSession({ model }) : startSession({ id: "typing", model, stream }));
  return model;
}
