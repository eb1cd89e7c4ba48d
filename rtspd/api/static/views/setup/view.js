// From a stream and a model to a running session.

import { get } from "../../core/api.js";
import { h, setOptions } from "../../core/dom.js";
import { refreshModels, startSession, state } from "../../core/state.js";
import { card, checkbox, field, form } from "../../parts/controls.js";
import { modelOptions, starter } from "../../parts/model-options.js";
import { layoutOf } from "../type/model.js";
import { channelMapping } from "./mapping.js";
import { streamList } from "./streams.js";

export function setupView() {
  const [streams, mapping] = [streamList(update), channelMapping(update)];
  const model = h("select", { onchange: choose });
  let chosen = false;
  const markers = h("select");
  const id = h("input", { pattern: "[A-Za-z0-9][A-Za-z0-9_\\-]{0,63}", autocomplete: "off" });
  const record = h("input", { type: "checkbox" });
  const start = h("button.primary.large", "Start session");
  const scope = h("p.hint");
  const options = h(
    "div.fields",
    field("Markers", markers, "Cues from another program."),
    field("Session name", id, "Letters, digits, - and _."),
  );
  const element = form(
    ".setup",
    start,
    begin,
    card("", "1 · Stream", null, streams.element, scope),
    h(
      "div.stack",
      card("", "2 · Model", null, field("Decode with", model), mapping.element),
      card(
        "",
        "3 · Session",
        null,
        options,
        h("div.row.spread", checkbox("Record", record), start),
      ),
    ),
  );

  function choose() {
    chosen = true;
    update();
  }

  function update() {
    setOptions(model, [["", "No model yet: calibrate first"], ...modelOptions()]);
    if (!chosen) model.value = starter() ?? "";
    setOptions(markers, [["", "None"], ...streams.markers().map(({ uid, name }) => [uid, name])]);
    id.placeholder = freeName();
    const stream = streams.chosen();
    mapping.show(stream, stream && streams.selector(stream), model.value);
    start.disabled = !mapping.fits();
  }

  async function begin() {
    const cues = streams.markers().find(({ uid }) => uid === markers.value);
    await startSession({
      id: id.value || id.placeholder,
      model: model.value || null,
      stream: streams.selector(streams.chosen()),
      markers: cues ? streams.selector(cues) : null,
      channels: mapping.settings(),
      record: record.checked,
    });
    id.value = "";
    const chosen = state.models.find(({ ref }) => ref === state.session?.model);
    location.hash = chosen && (await layoutOf(chosen)) ? "#type" : "#live";
  }

  async function refresh() {
    scope.textContent ||= `LSL: ${(await get("v1/service")).lsl}`;
    await Promise.all([refreshModels(), mapping.refresh(), get("v1/streams").then(streams.show)]);
  }

  return { element, update, refresh };
}

function freeName(number = 1) {
  const name = `session-${number}`;
  return state.sessions.some(({ id }) => id === name) ? freeName(number + 1) : name;
}
