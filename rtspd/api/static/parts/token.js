// Asks for the token when the service wants one.

import { token } from "../core/api.js";
import { h } from "../core/dom.js";
import { poll, state } from "../core/state.js";
import { field, form, note } from "./controls.js";

export function tokenPrompt() {
  // A header can hold nothing but ASCII.
  const input = h("input", { type: "password", required: true, pattern: "[ -~]+" });
  const refused = note("alarm", "The service refused that token.");
  const submit = h("button.primary", "Unlock");
  const content = [
    h("h3", "This service needs its token"),
    h(
      "p",
      "It was set as RTSPD_TOKEN when the service started. This tab keeps it until it closes.",
    ),
    field("Token", input),
    refused,
    h("div.row.end", submit),
  ];
  const attributes = { "aria-label": "Unlock", onclose: update };
  const element = h("dialog.question", attributes, form(".stack", submit, unlock, content));

  async function unlock() {
    token.set(input.value.trim());
    input.value = "";
    await poll();
  }

  function update() {
    const locked = state.link === "locked";
    refused.hidden = !token.get();
    if (locked && !element.open) element.showModal();
    else if (!locked && element.open) element.close();
  }

  return { element, update };
}
