// The LSL streams in sight, to pick one from.

import { h, render } from "../../core/dom.js";
import { count, hertz } from "../../core/format.js";
import { empty } from "../../parts/controls.js";

const carriesSignal = ({ format, sample_rate }) => format !== "string" && sample_rate > 0;
const isOwnOutput = ({ source_id }) => source_id.startsWith("rtspd-session:");

export function streamList(changed) {
  const element = h("div.choices", { role: "radiogroup", "aria-label": "Streams in sight" });
  element.append(empty("Looking for streams…"));
  let [inSight, uid] = [[], null];
  const signals = () => inSight.filter(carriesSignal);

  function choose(stream) {
    uid = stream.uid;
    changed();
  }

  function choice(stream) {
    const facts = [stream.type, count(stream.channel_count, "channel"), hertz(stream.sample_rate)];
    const input = h("input", {
      type: "radio",
      name: "stream",
      checked: stream.uid === uid,
      "data-key": stream.uid,
      onchange: () => choose(stream),
    });
    const origin = [...facts, stream.hostname, stream.source_id].filter(Boolean).join(" · ");
    return h("label.choice", input, h("div", h("strong", stream.name), h("p.hint", origin)));
  }

  function show(streams) {
    inSight = streams.filter((stream) => !isOwnOutput(stream));
    inSight.sort((a, b) => a.name.localeCompare(b.name) || a.uid.localeCompare(b.uid));
    // The only stream is the obvious choice, but never in place of one that has just vanished.
    if (uid === null && signals().length === 1) uid = signals()[0].uid;
    render(element, signals(), (list) => (list.length ? list.map(choice) : advice()));
  }

  /** As little as tells `stream` from the others, so that it is found again after a restart. */
  function selector(stream) {
    const chosen = {};
    let rivals = inSight.filter((other) => carriesSignal(other) === carriesSignal(stream));
    for (const key of ["name", "source_id", "hostname", "type", "uid"]) {
      const alike = rivals.filter((other) => other[key] === stream[key]);
      if (!stream[key] || (key !== "name" && alike.length === rivals.length)) continue;
      [chosen[key], rivals] = [stream[key], alike];
    }
    return chosen;
  }

  const chosen = () => signals().find((stream) => stream.uid === uid);
  const markers = () => inSight.filter((stream) => !carriesSignal(stream));
  return { element, show, selector, chosen, markers };
}

const advice = () =>
  empty(
    "No amplifier in sight",
    h("p", "Switch on LSL output in your amplifier's program. It will appear here by itself."),
    h(
      "dl.advice",
      h("dt", "On another computer?"),
      h("dd", h("code", "rtspd serve --lsl-scope network")),
      h("dt", "Have a recording?"),
      h("dd", h("code", "rtspd replay FILE")),
      h("dt", "No hardware?"),
      h("dd", h("code", "rtspd demo --keep-running")),
    ),
  );
