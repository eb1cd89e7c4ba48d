// Each electrode's quality.

import { headMap } from "../../charts/head.js";
import { electrodes, faultName } from "../../core/condition.js";
import { h, render, setText } from "../../core/dom.js";
import { state } from "../../core/state.js";
import { card } from "../../parts/controls.js";

export function electrodesCard() {
  const [summary, map, faults] = [h("span.aside"), h("div.map"), h("p.faults.urgent")];
  let [feed, labels] = [null, []];

  function update() {
    const judged = electrodes().map(({ label, state }) => ({ label, state }));
    if (judged.length || feed !== state.feed) labels = judged.map(({ label }) => label);
    feed = state.feed;
    // With no signal the montage stays in view, but nothing is claimed about it.
    const channels = judged.length ? judged : labels.map((label) => ({ label, state: "unknown" }));
    const bad = judged.filter((channel) => channel.state !== "ok");
    setText(
      summary,
      judged.length ? `${judged.length - bad.length} of ${judged.length} good` : "not known",
    );
    render(map, channels, () =>
      channels.length ? headMap(channels) : h("div.empty", h("p", "No signal to judge")),
    );
    setText(faults, byFault(bad));
    faults.hidden = !bad.length;
  }

  return { element: card(".electrodes", "Electrodes", summary, map, faults), update };
}

function byFault(channels) {
  const labels = (fault) =>
    channels.filter(({ state }) => state === fault).map(({ label }) => label);
  const listed = (names) => names.slice(0, 8).join(", ") + (names.length > 8 ? " …" : "");
  const faults = [...new Set(channels.map(({ state }) => state))];
  return faults.map((fault) => `${listed(labels(fault))}: ${faultName(fault)}`).join(" · ");
}
