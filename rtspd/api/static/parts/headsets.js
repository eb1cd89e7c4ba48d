// Choosing a headset by name, for a stream that does not label its channels.

import { get } from "../core/api.js";
import { h, setOptions } from "../core/dom.js";

/** A select whose value is a `channels.cap`, or "". Call `fill` once the service answers. */
export function headsetSelect(none, onchange) {
  const element = h("select", { onchange });
  let caps = null;

  async function fill() {
    caps ??= await get("v1/caps");
    const option = ({ name, title, sites }) => [name, `${title} · ${sites.length} channels`];
    setOptions(element, [["", none], ...caps.map(option)]);
  }

  const sites = () => caps?.find(({ name }) => name === element.value)?.sites ?? null;
  return { element, fill, sites };
}
