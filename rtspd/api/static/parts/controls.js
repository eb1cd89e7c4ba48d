// The page's small building blocks.

import { h } from "../core/dom.js";
import { percent } from "../core/format.js";
import { attempt } from "./notices.js";

/** Runs `action`, one press at a time, and shows a refusal. `kind` gives its CSS classes. */
export function button(label, action, { kind, ...attributes } = {}) {
  const element = h(kind ? `button.${kind}` : "button", { type: "button", ...attributes }, label);
  element.addEventListener("click", () => busy(element, action));
  return element;
}

/** A form whose `submit` button runs `action`, once the browser has checked the fields. */
export function form(selector, submit, action, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    busy(submit, action);
  };
  return h(`form${selector}`, { onsubmit }, content);
}

async function busy(element, action) {
  // Not `disabled`, which would take the keyboard's focus away.
  if (element.ariaBusy) return;
  element.ariaBusy = "true";
  await attempt(action);
  element.ariaBusy = null;
}

export const field = (label, control, hint) =>
  h("label.field", h("span", label), control, hint && h("small", hint));

export const checkbox = (label, input) => h("label.check", input, label);

export const card = (selector, title, tools, ...content) =>
  h(
    `section.card${selector}`,
    { "aria-label": title },
    h("header", h("h2", title), tools),
    content,
  );

/** What to do next, in a place that has nothing to show. */
export const empty = (title, ...advice) => h("div.empty", h("h3", title), advice);

export const needsSession = () =>
  empty(
    "No session is running",
    h("p", "Pick an amplifier's stream, and start one."),
    h("a.button.primary", { href: "#setup" }, "Set up a session"),
  );

export const note = (level, ...content) => h(`p.note.${level}`, content);

export const table = (headings, rows) =>
  h(
    "div.scroller",
    h(
      "table.list",
      h(
        "thead",
        h(
          "tr",
          headings.map((heading) => h("th", { scope: "col" }, heading)),
        ),
      ),
      h("tbody", rows),
    ),
  );

/** Balanced accuracy, with chance marked on it. */
export const scoreBar = ({ balanced_accuracy: score, chance }) =>
  h(
    "div.score-bar",
    { role: "img", "aria-label": `${percent(score)}, where chance is ${percent(chance)}` },
    h("i", { "--share": score }),
    h("b", { "--share": chance }),
  );
