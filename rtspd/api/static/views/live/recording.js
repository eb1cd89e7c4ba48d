// Starting and stopping the session's recording.

import { h, setText } from "../../core/dom.js";
import { clock } from "../../core/format.js";
import { changeSession, state } from "../../core/state.js";
import { button, card } from "../../parts/controls.js";

export function recordingCard() {
  const [figure, file] = [h("p.figure"), h("a.hint.clipped", { href: "#recordings" })];
  const isOn = () => state.session.spec.record && state.session.recording?.state !== "failed";
  const toggle = button("Record", () => changeSession({ record: !isOn() }));

  function update() {
    const { recording } = state.session;
    const idle = recording?.state === "failed" ? "Failed" : "Off";
    setText(figure, isOn() ? `● ${clock(recording?.duration_s ?? 0)}` : idle);
    figure.classList.toggle("urgent", isOn() || idle === "Failed");
    setText(toggle, isOn() ? "Stop recording" : "Record");
    setText(file, recording?.file ?? "");
    file.hidden = !recording;
  }

  return { element: card("", "Recording", null, figure, h("div.row", toggle, file)), update };
}
