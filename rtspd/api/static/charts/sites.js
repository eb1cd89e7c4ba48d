// Where the sites of the 10-20 and 10-10 systems lie, seen from above with the nose up.
// Cz is at the origin, and the ring through Fpz, T7 and Oz has radius 1.

/** Steps of 10% from Cz towards the back of the head. */
const ROWS = { N: -5, FP: -4, AF: -3, F: -2, FC: -1, FT: -1, C: 0, T: 0 };
Object.assign(ROWS, { CP: 1, TP: 1, P: 2, PO: 3, O: 4, I: 5 });
const OLD_NAMES = { T3: "T7", T4: "T8", T5: "P7", T6: "P8" };
const EARS = { A1: [-1.28, 0.12], A2: [1.28, 0.12], M1: [-1.12, 0.62], M2: [1.12, 0.62] };
const DECORATION = /^EEG[\s_:.-]*(?=[A-Z])|[\s_-]+(REF|LE|AR|AVG)$|[.\s]+$/g;

/** The site that a label such as "EEG Fc3-REF" names, as {name, x, y}, or null. */
export function siteOf(label) {
  const bare = label.trim().toUpperCase().replace(DECORATION, "");
  const site = OLD_NAMES[bare] ?? bare;
  const [, row, column] = site.match(/^([A-Z]{1,2}?)(Z|10|[1-9])$/) ?? [];
  const place = EARS[site] ?? (row in ROWS && locate(ROWS[row], column));
  const name = bare.replace("FP", "Fp").replace("Z", "z");
  return place ? { name, x: place[0], y: place[1] } : null;
}

function locate(row, column) {
  if (column === "Z") return [0, row / 4];
  const [side, steps] = [column % 2 ? -1 : 1, Math.ceil(column / 2)];
  const angle = (Math.max(-4, Math.min(4, row)) * Math.PI) / 10;
  const onRing = (radius) => [side * radius * Math.cos(angle), radius * Math.sin(angle)];
  if (Math.abs(row) >= 4) return steps === 1 ? onRing(Math.abs(row) / 4) : null;
  if (steps === 5) return onRing(1.25);
  // A row bows from the midline out to its site on the ring.
  const [[x, y], share] = [onRing(1), steps / 4];
  return [x * share, row / 4 + (y - row / 4) * share ** 2];
}
