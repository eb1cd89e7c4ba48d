// Which of the stream's channels would feed which of the model's, and putting that right.

import { siteOf } from "../../charts/sites.js";
import { path, request } from "../../core/api.js";
import { h, render } from "../../core/dom.js";
import { count, sentence } from "../../core/format.js";
import { field, note } from "../../parts/controls.js";
import { headsetSelect } from "../../parts/headsets.js";

const RETRY_MS = 2000;

export function channelMapping(changed) {
  const names = h("input", { placeholder: "Fz, C3, Cz, C4, …", oninput: changed });
  const headset = headsetSelect("Another: type the names", changed);
  const typing = field("Channel names", names, "In the order of the stream.");
  const naming = h(
    "div.fields",
    field("Headset", headset.element, "This stream does not name its sites."),
    typing,
  );
  const outcome = h("div.stack", { role: "group", "aria-label": "Channel mapping" });
  let [stream, model, asked, match] = [null, "", null, null];
  /** The model's label → the stream's, where the operator has chosen one. */
  let [picks, pickedFor] = [new Map(), null];

  function settings() {
    const cap = (!namesSites(stream) && headset.element.value) || null;
    return {
      cap,
      labels: !namesSites(stream) && !cap && names.value.trim() ? names.value : null,
      rename: Object.fromEntries([...picks].map(([ours, theirs]) => [theirs, ours])),
    };
  }

  function show(nextStream, selector, nextModel) {
    [stream, model] = [nextStream, nextModel];
    // Choices outlast a search that misses the stream.
    if (stream && pickedFor !== stream.uid + model)
      [picks, pickedFor] = [new Map(), stream.uid + model];
    naming.hidden = !stream || namesSites(stream);
    typing.hidden = Boolean(headset.element.value);
    const body = stream && model ? { stream: selector, channels: settings() } : null;
    const question = JSON.stringify([stream?.uid, model, body, headset.element.value]);
    if (question !== asked) {
      [asked, match] = [question, null];
      if (body) check(question, body);
      else render(outcome, question, withoutModel);
    }
  }

  async function check(question, body) {
    const answer = await request("POST", path`v1/models/${model}/match`, body).catch((problem) => {
      // Anything but a refusal of the question itself may pass, such as a search that missed.
      if (problem.status !== 422) setTimeout(() => question === asked && (asked = null), RETRY_MS);
      return { problem: problem.message, channels: {}, notes: [] };
    });
    if (question !== asked) return;
    match = answer;
    render(outcome, [question, answer], withModel);
    changed();
  }

  function withoutModel() {
    if (!stream) return h("p.hint", "Pick a stream to see how its channels map.");
    const labels = (settings().cap && headset.sites()) || stream.channels;
    const chips = labels?.map((label) => h("li.chip", label));
    return [
      h("p.hint", "Calibration will use the EEG among these."),
      chips && h("ul.chips", chips),
    ];
  }

  function withModel() {
    const pairs = Object.entries(match.channels);
    const missing = pairs.filter(([, source]) => source === null).length;
    const { cap, labels } = settings();
    if (!match.fits && !stream.channels && !cap && !labels) {
      return note("warning", "Choose your headset, or type the names of its channels.");
    }
    const remedy = stream.channels ? "Say which is which" : "Check the headset";
    const lack = `The stream lacks ${count(missing, "channel")} of the model's.`;
    const problem = missing ? `${lack} ${remedy}, or pick another model.` : match.problem;
    return [
      match.fits ? note("good", `All ${pairs.length} channels found.`) : note("alarm", problem),
      h("ul.chips", pairs.map(pair)),
      match.warnings?.map((text) => note("warning", text)),
      match.notes.map((text) => h("p.hint", sentence(text))),
      match.unused?.length > 0 && h("p.hint", `Not used: ${match.unused.join(", ")}`),
    ];
  }

  function pair([wanted, source]) {
    if (!stream.channels || (source !== null && !picks.has(wanted))) {
      const text = source === wanted ? wanted : `${wanted} ← ${source ?? "missing"}`;
      return h(source === null ? "li.chip.bad" : "li.chip.ok", text);
    }
    const onchange = ({ target }) => {
      if (target.value) picks.set(wanted, target.value);
      else picks.delete(wanted);
      changed();
    };
    const select = h(
      "select.small",
      { "aria-label": `Source of ${wanted}`, "data-key": wanted, onchange },
      h("option", { value: "" }, "missing"),
      source !== null && h("option", { value: source, selected: true }, source),
      match.unused.map((label) => h("option", { value: label }, label)),
    );
    return h(source === null ? "li.chip.bad" : "li.chip.ok", `${wanted} ← `, select);
  }

  const fits = () =>
    Boolean(
      stream && (model ? match?.fits : stream.channels || settings().cap || settings().labels),
    );
  return { element: h("div.stack", naming, outcome), show, settings, fits, refresh: headset.fill };
}

const namesSites = (stream) => Boolean(stream.channels?.some(siteOf));
