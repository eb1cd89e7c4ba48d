// One selection after another: cue, flicker until the service decides, show the choice.

import { Problem } from "../../core/api.js";
import { condition, isRunning } from "../../core/condition.js";
import { wallClock } from "../../core/history.js";
import { state } from "../../core/state.js";
import { flickerOf } from "./flicker.js";
import { DropCounter, nextFrame } from "./frames.js";
import { MarkerSender } from "./markers.js";

/** To see the choice and move the gaze. It is spent twice: on the choice, and on the next cue. */
const GLANCE_S = 0.5;
/** A decision may follow `stop` by half a second, and then has to get here. */
const LATE_DECISION_S = 1;

/** Presents `layout` on `stage` to the session on show, and fills in `transcript`. */
export class Selections {
  #feed = state.feed;
  #markers = new MarkerSender(state.session.id);

  /** `model` decodes the layout, `rate` is the screen's, and the signal `stop` ends the run. */
  constructor({ model, layout, rate, stage, transcript, stop }) {
    Object.assign(this, { model, layout, rate, stage, transcript, stop });
  }

  async run() {
    const { stage, transcript } = this;
    while (!transcript.finished) {
      await this.#ready();
      const began = wallClock();
      stage.point("cued", transcript.next);
      await this.#pause(transcript.wanted ? 2 * GLANCE_S : GLANCE_S);
      stage.point("chosen", undefined);
      const outcome = await this.#select();
      stage.point("cued", undefined);
      await this.#settle(outcome, began);
    }
  }

  /** Wait, with nothing flickering, for a good signal and for the session's clock. */
  async #ready() {
    for (;;) {
      const fault = this.#fault() ?? (await this.#markers.synchronise().catch((e) => e.message));
      this.stop.throwIfAborted();
      this.stage.alarm(fault ? `Paused: ${fault}` : "");
      if (!fault) return;
      await this.#pause(0.25);
    }
  }

  /** Why there can be no selection at present. Throws where there will never be one again. */
  #fault() {
    if (state.feed !== this.#feed) throw new Problem(409, "The session has stopped.");
    if (state.session.model !== this.model) return "The session has another model";
    const { level, title } = condition() ?? { title: "The service needs its token" };
    return isRunning() && this.#feed.connected && level !== "alarm" ? undefined : title;
  }

  /** Flicker until there is a decision, the time is up, or something spoils the selection. */
  async #select() {
    const [markers, drops] = [this.#markers, new DropCounter(this.rate)];
    const flicker = flickerOf(this.layout, this.rate);
    if (this.transcript.wanted) markers.send(`want:${this.transcript.next}`, wallClock());
    const start = await nextFrame(this.stop);
    const since = markers.onSessionClock(start);
    let [time, shown, closing] = [start, start, "cancel"];
    markers.send("start", start);
    try {
      for (; ; [shown, time] = [time, await nextFrame(this.stop)]) {
        drops.add(time);
        const spoiled = drops.spoiled
          ? "the screen dropped too many frames. Close busy programs"
          : markers.failed
            ? "a marker did not reach the service"
            : this.#fault()?.toLowerCase();
        if (spoiled) return { since, spoiled, goodUntil: markers.onSessionClock(shown) };
        if (time - start >= flicker.limit || this.#decision(since)) {
          [closing, shown] = ["stop", time];
          return { since, goodUntil: Infinity };
        }
        const { levels, marker } = flicker.at(time - start);
        this.stage.light(levels);
        if (marker !== undefined) markers.send(marker, time);
        this.stage.report(this.rate, this.transcript, drops.dropped);
      }
    } finally {
      this.stage.light([]);
      markers.send(closing, shown);
      this.transcript.droppedFrames += drops.dropped;
    }
  }

  /** Record how a selection ended. Its decision may still be on the way. */
  async #settle({ since, spoiled, goodUntil }, began) {
    const { stage, transcript } = this;
    await this.#pause(LATE_DECISION_S, () => this.#decision(since));
    const answer = this.#decision(since);
    if (answer && answer.time <= goodUntil) {
      transcript.choices.push(answer.decision);
      stage.point("chosen", answer.decision);
      stage.say("");
    } else if (spoiled) {
      transcript.discarded += 1;
      const sent = answer ? ` Other programs have already been sent “${answer.decision}”.` : "";
      stage.say(`Discarded: ${spoiled}.${sent}`);
    } else {
      transcript.undecided += 1;
      stage.say("Nothing chosen. Keep your eyes on one key.");
    }
    transcript.seconds += wallClock() - began + (answer ? GLANCE_S : 0);
    stage.write(transcript);
    stage.report(this.rate, transcript, 0);
    if (answer) await this.#pause(GLANCE_S);
  }

  /** The prediction that holds a decision made after `since`, on the session's clock. */
  #decision(since) {
    const found = this.#feed.predictions.entries.findLast(
      ({ time, decision }) => decision !== null || time <= since,
    );
    return found?.time > since ? found : undefined;
  }

  async #pause(seconds, over = () => false) {
    const until = wallClock() + seconds;
    while (wallClock() < until && !over()) await nextFrame(this.stop);
  }
}
