// The layouts on offer, and the way from one of them to a session that decodes it.
// A choice has a `layout`, and either the `name` that it ships under or a stored model's `ref`.

import { get, path, request } from "../../core/api.js";
import { changeSession, refreshModels, startSession, state } from "../../core/state.js";
import { suitedFrameRate } from "./flicker.js";

/** By the hash of a model's file, which never changes. */
const layouts = new Map();

/** The layout that a stored model was made from, or null. */
export async function layoutOf({ ref, sha256 }) {
  if (!layouts.has(sha256)) {
    layouts.set(sha256, (await get(path`v1/models/${ref}`)).recipe.layout ?? null);
  }
  return layouts.get(sha256);
}

const usableModels = () => state.models.filter(({ problem, starter }) => !problem && !starter);

/** The running model and the newest version of each other, where they have a layout. */
export async function storedChoices() {
  await refreshModels();
  const offered = usableModels().filter(
    ({ ref, name }, at, all) => ref === state.session?.model || all[at - 1]?.name !== name,
  );
  const choices = await Promise.all(
    offered.map(async (model) => ({ ref: model.ref, layout: await layoutOf(model) })),
  );
  return choices.filter(({ layout }) => layout);
}

/** A shipped layout gets codes for a screen of `rate` frames a second. A model has its own. */
export async function suitedTo(rate, choice) {
  const frameRate = suitedFrameRate(choice.layout.frame_rate, rate);
  if (choice.ref || frameRate === choice.layout.frame_rate) return choice;
  const { layout } = await get(`${path`v1/layouts/${choice.name}`}?frame_rate=${frameRate}`);
  return { name: `${choice.name}-${frameRate}hz`, layout };
}

/** Decode a choice in the session on show, or else in a new one on `stream`. Gives the model. */
export async function decode(choice, stream) {
  const model = choice.ref ?? (await modelFor(choice));
  if (!state.session) await startSession({ id: "typing", model, stream });
  // A swap would drop what the running model has learned.
  else if (state.session.model !== model) await changeSession({ model });
  return model;
}

/** The first that was made under this name, since later versions may hold a person's response. */
async function modelFor({ name, layout }) {
  await refreshModels();
  for (const model of usableModels().reverse()) {
    const same = async () => JSON.stringify(await layoutOf(model)) === JSON.stringify(layout);
    if (model.name === name && (await same())) return model.ref;
  }
  return (await request("POST", path`v1/models/${name}/from-layout`, { layout })).ref;
}
