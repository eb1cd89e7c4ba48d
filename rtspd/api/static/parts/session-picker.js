// Which session is on show, and stopping it.

import { h, setOptions } from "../core/dom.js";
import { chooseSession, retrySession, state, stopSession } from "../core/state.js";
import { button } from "./controls.js";
import { ask } from "./notices.js";

export function sessionPicker() {
  const onchange = () => chooseSession(select.value);
  const select = h("select", { "aria-label": "Session on show", onchange });
  const retry = button("Retry", retrySession);
  const element = h(
    "div.row",
    select,
    retry,
    button("Stop", stop, { "aria-label": "Stop session" }),
  );

  async function stop() {
    const { id } = state.session;
    const consequence = h("p", "Whatever it is steering will get no more predictions.");
    if (await ask(`Stop ${id}?`, consequence, "Stop session")) await stopSession(id);
  }

  function update() {
    element.hidden = !state.session;
    retry.hidden = state.session?.state !== "failed";
    const label = (session) => (session.state === "running" ? "" : "✕ ") + session.id;
    setOptions(
      select,
      state.sessions.map((session) => [session.id, label(session)]),
    );
    if (state.session && select.value !== state.session.id) select.value = state.session.id;
  }

  return { element, update };
}
