// The running session at a glance.

import { classColour } from "../../charts/plot.js";
import { Timeline } from "../../charts/timeline.js";
import { get, path } from "../../core/api.js";
import { h, render } from "../../core/dom.js";
import { count } from "../../core/format.js";
import { changeSession, refreshModels, state } from "../../core/state.js";
import { card, field, needsSession, note } from "../../parts/controls.js";
import { headsetSelect } from "../../parts/headsets.js";
import { attempt } from "../../parts/notices.js";
import { answerCard } from "./answer.js";
import { dynamicsCard } from "./dynamics.js";
import { electrodesCard } from "./electrodes.js";
import { modelCard } from "./model.js";
import { recordingCard } from "./recording.js";
import { referenceCard } from "./reference.js";
import { signalCard } from "./signal.js";

export function liveView() {
  const [history, headset] = [historyCard(), headsetCard()];
  const cards = [answerCard(), history, electrodesCard(), signalCard()];
  const controls = [modelCard(), referenceCard(), recordingCard(), dynamicsCard()];
  const parts = [headset, ...cards, ...controls];
  const [warnings, notes] = [h("div.stack.tight"), h("p.hint")];
  const grid = h(
    "div.live",
    cards.map((part) => part.element),
  );
  const panel = h(
    "div.stack",
    warnings,
    headset.element,
    grid,
    h(
      "div.controls",
      controls.map((part) => part.element),
    ),
    notes,
  );
  const nothing = h("div.card", needsSession());

  function update() {
    const { session } = state;
    [nothing.hidden, panel.hidden] = [Boolean(session) || state.link !== "up", !session];
    if (!session) return;
    render(warnings, session.warnings, (texts) => texts.map((text) => note("warning", text)));
    render(notes, remarks(session), (texts) => texts.join(" · "));
    for (const part of parts) part.update?.();
  }

  function frame() {
    if (state.session) for (const part of parts) part.frame?.();
  }

  const refresh = () => Promise.all([refreshModels(), history.refresh(), headset.fill()]);
  return { element: h("div", nothing, panel), update, frame, refresh };
}

/** For a session that was started elsewhere, on a stream that turned out to have no labels. */
function headsetCard() {
  const choose = ({ target }) =>
    attempt(() => changeSession({ channels: { cap: target.value || null } }));
  const { element: select, fill } = headsetSelect("Choose…", choose);
  const element = card("", "Name the channels", null, field("Headset", select));
  const update = () => (element.hidden = !state.session.problem?.includes("channels.cap"));
  return { element, update, fill };
}

function historyCard() {
  const [chart, legend] = [new Timeline(), h("ul.legend")];
  let [model, events] = [null, new Map()];
  const entry = (name, at) => h("li", h("i", { "--colour": `var(--${classColour(at)})` }), name);
  const entries = (classes) => [
    classes.slice(0, 6).map(entry),
    h("li", h("i.cue"), "cue"),
    h("li", "▲ decision"),
  ];
  return {
    element: card(".history", "Probabilities", legend, chart.element),
    update: () => render(legend, state.session.classes, entries),
    frame: () => chart.draw(state.feed, state.session.classes, events),
    async refresh() {
      const ref = state.session?.model;
      if (!ref || ref === model) return;
      events = new Map(Object.entries((await get(path`v1/models/${ref}`)).events));
      model = ref;
    },
  };
}

/** What has gone wrong so far without stopping the session, and what the decoder has to say. */
function remarks({ decoder, reconnects, restarts, skipped_hops, markers }) {
  const tallies = [
    [reconnects, "reconnect"],
    [restarts, "worker restart"],
    [skipped_hops, "skipped hop"],
    [decoder?.timing.gaps, "gap"],
    [decoder?.timing.lost_samples, "lost sample"],
    [markers.off_clock, "misplaced marker"],
  ];
  const counted = tallies.filter(([number]) => number).map((tally) => count(...tally));
  return [...counted, ...(decoder?.notes ?? [])];
}
