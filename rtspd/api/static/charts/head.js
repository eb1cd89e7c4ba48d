// Electrodes on a head, and as a list where their labels are not sites.

import { faultName } from "../core/condition.js";
import { h, svg } from "../core/dom.js";
import { siteOf } from "./sites.js";

const UNIT = 100;

/** `channels` have a `label` and a `state`: ok, unknown or a fault. */
export function headMap(channels) {
  const placed = new Map();
  for (const channel of channels) {
    const site = siteOf(channel.label);
    const spot = site && `${site.x},${site.y}`;
    if (site && !placed.has(spot)) placed.set(spot, { ...site, channel });
  }
  const sites = placed.size >= channels.length / 2 ? [...placed.values()] : [];
  const others = channels.filter((channel) => !sites.some((site) => site.channel === channel));
  return [sites.length > 0 && head(sites), others.length > 0 && h("ul.chips", others.map(chip))];
}

const kind = ({ state }) => (state === "ok" || state === "unknown" ? state : "bad");
const describe = ({ label, state }) => `${label}: ${faultName(state)}`;
const chip = (channel) =>
  h(`li.chip.${kind(channel)}`, kind(channel) === "bad" ? describe(channel) : channel.label);

function head(sites) {
  const gaps = sites.flatMap((a, at) =>
    sites.slice(0, at).map((b) => Math.hypot(a.x - b.x, a.y - b.y)),
  );
  const radius = UNIT * Math.max(0.08, Math.min(0.17, 0.47 * Math.min(...gaps)));
  const extent = (outline, along) =>
    Math.max(outline, ...sites.map((site) => UNIT * along(site) + radius + 2));
  const reach = extent(124, ({ x }) => Math.abs(x));
  const top = extent(126, ({ y }) => -y);
  const bottom = extent(112, ({ y }) => y);
  return svg(
    "svg.head",
    { viewBox: `${-reach} ${-top} ${2 * reach} ${top + bottom}`, role: "group" },
    svg("path.outline", {
      d: "M-14-109 0-124 14-109M-109-16c-15-6-15 38 0 32M109-16c15-6 15 38 0 32",
    }),
    svg("circle.outline.scalp", { r: 110 }),
    sites.map((site) => electrode(site, radius)),
  );
}

function electrode({ name, x, y, channel }, r) {
  const square = { x: -r, y: -r, width: 2 * r, height: 2 * r, rx: r / 5 };
  return svg(
    `g.electrode.${kind(channel)}`,
    { transform: `translate(${UNIT * x} ${UNIT * y})`, role: "img" },
    svg("title", describe(channel)),
    kind(channel) === "bad" ? svg("rect", square) : svg("circle", { r }),
    svg("text", { "font-size": r * (name.length > 2 ? 0.76 : 0.9) }, name),
  );
}
