// How far the reference has drifted from training, and holding or resetting it.

import { Sparkline } from "../../charts/sparkline.js";
import { h, setText } from "../../core/dom.js";
import { decimal } from "../../core/format.js";
import { Series } from "../../core/history.js";
import { command, state } from "../../core/state.js";
import { button, card } from "../../parts/controls.js";

const SPAN_S = 300;
const MODES = { running: "following", frozen: "frozen", off: "recentering is off" };

export function referenceCard() {
  const [mode, drift] = [h("span.aside"), h("p.figure")];
  const chart = new Sparkline("Drift over the last five minutes");
  const following = () => state.session.recentering?.mode === "running";
  const hold = button("Freeze", () =>
    command("recentering", { action: following() ? "freeze" : "resume" }),
  );
  const reset = button("Reset", () => command("recentering", { action: "reset" }));
  let [feed, past] = [null, null];

  function update() {
    const { recentering } = state.session;
    if (feed !== state.feed) [feed, past] = [state.feed, new Series(SPAN_S)];
    if (past.last?.time !== state.reportedAt) {
      past.add({ time: state.reportedAt, drift: recentering?.drift });
    }
    setText(mode, MODES[recentering?.mode] ?? "");
    setText(drift, decimal(recentering?.drift));
    setText(hold, !recentering || following() ? "Freeze" : "Resume");
    hold.disabled = reset.disabled = !recentering;
    chart.draw(
      past.entries.map((entry) => entry.drift),
      { floor: 0 },
    );
  }

  const content = [h("div.row.trend", drift, chart.element), h("div.row", hold, reset)];
  return { element: card("", "Reference drift", mode, content), update };
}
