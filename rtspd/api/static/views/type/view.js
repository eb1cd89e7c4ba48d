// Typing and choosing by looking: pick a layout, accept the warning, and see the result.

import { Problem, get } from "../../core/api.js";
import { h, render, setOptions, setText } from "../../core/dom.js";
import { count, percent } from "../../core/format.js";
import { command, refreshModels, state } from "../../core/state.js";
import { button, card, checkbox, field, form, note } from "../../parts/controls.js";
import { ask, notify } from "../../parts/notices.js";
import { streamList } from "../setup/streams.js";
import { flickerOf } from "./flicker.js";
import { measureFrameRate } from "./frames.js";
import { decode, storedChoices, suitedTo } from "./model.js";
import { Selections } from "./selections.js";
import { keyGrid, stimulusStage } from "./stage.js";
import { Transcript, labelsFor } from "./text.js";

const FIRST_CHOICE = "keyboard";

const keyOf = ({ name, ref }) => ref ?? name;

export function typeView() {
  const [streams, stage] = [streamList(update), stimulusStage()];
  const choice = h("select", { onchange: update });
  const toCopy = h("input", { autocomplete: "off", maxlength: 200, placeholder: "Type freely" });
  const fullScreen = h("input", { type: "checkbox", checked: true });
  const start = h("button.primary.large", "Start");
  const [preview, about, outcome] = [h("div.board.preview"), h("p.hint"), h("div")];
  const source = card("", "Stream", null, streams.element);
  const settings = card(
    "",
    "Type by looking",
    null,
    h(
      "div.fields",
      field("Layout", choice, "Needs electrodes at the back of the head, and no calibration."),
      field("Text to copy", toCopy, "Each key is pointed out in turn, and the copy is scored."),
    ),
    preview,
    about,
    h("div.row.spread", checkbox("Full screen", fullScreen), start),
  );
  let [shipped, stored] = [[], []];
  /** The last running model that the list has jumped to. */
  let followed = null;

  const chosen = () => [...shipped, ...stored].find((each) => keyOf(each) === choice.value);

  function update() {
    const { session } = state;
    const running = session?.model;
    const title = ({ name, ref }) => name ?? `${ref} (${ref === running ? "running" : "model"})`;
    const options = [...shipped, ...stored].map((each) => [keyOf(each), title(each)]);
    setOptions(choice, options);
    if (running !== followed && stored.some(({ ref }) => ref === running)) {
      choice.value = followed = running;
    }
    const { layout } = chosen() ?? {};
    render(preview, choice.value, () => layout && keyGrid(layout));
    const swaps = layout && running && choice.value !== running;
    const swap = swaps ? ` It replaces ${running} in session ${session.id}.` : "";
    setText(about, (layout?.description ?? "") + swap);
    source.hidden = Boolean(session);
    start.disabled = !layout || !(session || streams.chosen());
  }

  async function begin() {
    let picked = chosen();
    const labels = picked.layout.targets.map(({ label }) => label);
    const wanted = toCopy.value.trim() ? labelsFor(toCopy.value, labels) : null;
    const stream = state.session ? null : streams.selector(streams.chosen());
    checkMarkerClock();
    if (!(await acceptsWarning())) return;
    const transcript = new Transcript(labels.length, wanted);
    const run = async (stop) => {
      stage.lay(picked.layout);
      stage.write(transcript);
      stage.say("Starting…");
      const rate = await measureFrameRate(stop);
      picked = await suitedTo(rate, picked);
      flickerOf(picked.layout, rate); // A screen that is too slow is refused before any change.
      const model = await decode(picked, stream);
      stage.say(wanted ? "Look at the key in the blue frame." : "Look at the key that you want.");
      await new Selections({ model, layout: picked.layout, rate, stage, transcript, stop }).run();
    };
    await stage
      .during(fullScreen.checked, run)
      .finally(() => outcome.replaceChildren(...(transcript.seconds ? [result(transcript)] : [])));
  }

  async function refresh() {
    if (stage.element.open) return;
    if (!shipped.length) {
      const first = ({ name }) => Number(name.startsWith(FIRST_CHOICE));
      shipped = (await get("v1/layouts")).sort((a, b) => first(b) - first(a));
    }
    stored = await storedChoices();
    update();
    if (!state.session) streams.show(await get("v1/streams"));
  }

  const content = form(".stack", start, begin, source, settings);
  const element = h("div.stack.narrow", outcome, content, stage.element);
  return { element, update, refresh, needsEveryFrame: () => stage.element.open };
}

function checkMarkerClock() {
  if (state.session?.spec.markers?.clock !== "arrival") return;
  throw new Problem(
    409,
    "This session places markers by their arrival, which is too coarse for flicker. " +
      "Stop it on the Live view, and press Start here again.",
  );
}

const acceptsWarning = () =>
  ask(
    "Flashing light can cause seizures",
    [
      note("warning", "The keys flicker at rates that can trigger photosensitive epilepsy."),
      h(
        "p",
        "Do not go on if you, or anyone who can see this screen, has epilepsy, has had a " +
          "seizure, or has been unwell from flashing light. A first seizure can happen to anyone.",
      ),
      h(
        "p",
        "Stop at once on dizziness, twitching, nausea or altered vision. Esc stops the flicker. " +
          "If you cannot press it, have someone beside you who can.",
      ),
    ],
    "I understand, start",
    "primary",
  );

function result({ text, score, undecided, discarded, droppedFrames }) {
  const figure = (name, value) => h("div", h("dt", name), h("dd", value));
  const losses =
    `${count(undecided, "selection")} ended with nothing chosen, and ${discarded} ` +
    `${discarded === 1 ? "was" : "were"} discarded. ${count(droppedFrames, "frame")} dropped.`;
  return card(
    "",
    "Result",
    button("Save as my model", saveLearned, { kind: "small" }),
    text && h("p.figure.written", text),
    score &&
      h(
        "dl.tally",
        figure(`${score.right} of ${score.made} right`, percent(score.right / score.made)),
        figure("Seconds a choice", score.seconds.toFixed(1)),
        figure("Bits a minute", score.bitsPerMinute.toFixed(0)),
      ),
    h("p.hint", losses),
  );
}

async function saveLearned() {
  const name = h("input", { required: true, autocomplete: "off", autofocus: true });
  const hint = "Choose it as the layout next time, and the first choices come sooner.";
  if (!(await ask("Save what was learned", field("Model name", name, hint), "Save", "primary"))) {
    return;
  }
  const { saved } = await command("learning", { action: "save", name: name.value });
  await refreshModels();
  notify(`Stored as ${saved}.`);
}
