// One session's live output, over its WebSocket.

import { get, openSocket, path } from "./api.js";
import { SampleClock, Series, wallClock } from "./history.js";

const TOPICS = "prediction,status,marker,dynamics";
const RETRY_S = 1.5;
const SILENT_S = 5;
const SLACK_S = 0.5;
const SETTLING_S = 2;

export class Feed {
  clock = new SampleClock();
  predictions = new Series(35);
  markers = new Series(60, 1000);
  dynamics = new Series(600);
  /** Stretches of display signal, each with `channels`, `unit`, `times` and `samples`. */
  signal = new Series(10);
  /** The newest decision, and when it arrived. */
  decision = null;

  #address;
  #onStatus;
  #socket = null;
  #attempt = null;
  #withSignal = false;
  #newest = null;
  #madeAt = wallClock();
  #hop = 0;
  #heardAt = 0;
  #lostAt = -Infinity;

  constructor(id, onStatus) {
    this.id = id;
    this.#address = path`v1/sessions/${id}`;
    this.#onStatus = onStatus;
  }

  get connected() {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  /** Whether it is too soon to make anything of a missing answer. */
  get settling() {
    return !this.#newest && wallClock() - this.#madeAt < SETTLING_S;
  }

  /** The prediction that holds now, or null. `since` is when its status began. */
  current(staleAfter) {
    const newest = this.#newest;
    if (!newest || !this.connected) return null;
    // An answer to a stimulus stands until the next stimulus.
    const patience = newest.stimulus ? Infinity : staleAfter + 2 * this.#hop + SLACK_S;
    return wallClock() - newest.arrived < patience ? newest : null;
  }

  /** The service prepares display signal only while someone asks for it. */
  wantSignal(wanted) {
    if (wanted === this.#withSignal) return;
    this.#withSignal = wanted;
    if (this.#attempt) this.#connect();
  }

  /** Connect if need be. Call it whenever the session is known to exist. */
  keepOpen() {
    // After a network fault, a socket can look open for minutes.
    const due = this.#attempt
      ? wallClock() - this.#heardAt > SILENT_S
      : wallClock() - this.#lostAt > RETRY_S;
    if (due) this.#connect();
  }

  close() {
    if (this.#socket) this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket?.close();
    this.#socket = this.#attempt = null;
  }

  async #connect() {
    const attempt = (this.#attempt = {});
    this.#heardAt = wallClock();
    const parts = ["predictions?limit=1000", "markers", "dynamics"];
    const past = await Promise.all(parts.map((part) => get(`${this.#address}/${part}`))).catch(
      () => null,
    );
    if (attempt !== this.#attempt) return;
    if (!past) return this.#lose();
    const after = past[0].at(-1)?.seq ?? -1;
    const topics = this.#withSignal ? `${TOPICS},signal` : TOPICS;
    const socket = openSocket(`${this.#address}/ws?topics=${topics}&after=${after}`);
    socket.onclose = () => attempt === this.#attempt && this.#lose();
    socket.onopen = () => (attempt === this.#attempt ? this.#adopt(socket, past) : socket.close());
  }

  /** The old socket serves until the new one is open, so the answer does not blink. */
  #adopt(socket, [predictions, markers, dynamics]) {
    const attempt = this.#attempt;
    this.close();
    [this.#socket, this.#attempt] = [socket, attempt];
    socket.onmessage = ({ data }) => this.#receive(JSON.parse(data));
    this.predictions.entries = [];
    this.markers.entries = markers;
    this.dynamics.entries = dynamics;
    for (const prediction of predictions) this.#keep(prediction);
  }

  #lose() {
    this.close();
    [this.#newest, this.#lostAt] = [null, wallClock()];
  }

  #receive({ topic, data }) {
    this.#heardAt = wallClock();
    if (topic === "prediction") this.#predict(data);
    else if (topic === "status") this.#onStatus(data);
    else if (topic === "marker") this.markers.add(data);
    else if (topic === "dynamics") this.dynamics.append(data);
    else if (topic === "signal") {
      this.signal.append({ ...data, time: data.times.at(-1) });
      this.clock.saw(data.times.at(-1));
    }
  }

  #predict(prediction) {
    const [before, arrived] = [this.#newest, wallClock()];
    const goesOn = before?.status === prediction.status;
    if (goesOn && prediction.seq === before.seq + 1) {
      this.#hop = Math.min(5, Math.abs(prediction.time - before.time));
    }
    this.#newest = { ...prediction, arrived, since: goesOn ? before.since : arrived };
    if (prediction.decision !== null) this.decision = { label: prediction.decision, arrived };
    this.#keep(prediction);
    if (prediction.status !== "stale") this.clock.saw(prediction.time);
  }

  #keep(prediction) {
    // A stale answer describes no sample: it only ends the line before it.
    const time = prediction.status === "stale" ? this.predictions.last?.time : prediction.time;
    if (time !== undefined) this.predictions.append({ ...prediction, time });
  }
}
