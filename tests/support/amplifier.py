"""Real LSL outlets that behave, and misbehave, as amplifiers and cue programs do."""

import secrets
import threading
import time

import numpy as np
import pylsl

from rtspd.io.simulator import DEFAULT_CHANNELS, SimulatedParticipant
from tests.support.waiting import wait_for


def unique(prefix="amp"):
    return f"{prefix}-{secrets.token_hex(4)}"


def outlet(
    name, labels=DEFAULT_CHANNELS, *, rate=250, kind="EEG", count=None, source_id="", **details
):
    """`details`: `format`, `unit`, and `key`, the XML element that holds a label."""
    format = details.get("format", "double64")
    info = pylsl.StreamInfo(name, kind, count or len(labels), rate, format, source_id)
    channels = info.desc().append_child("channels") if labels else None
    for label in labels:
        channel = channels.append_child("channel")
        channel.append_child_value(details.get("key", "label"), label)
        channel.append_child_value("unit", details.get("unit", "microvolts"))
    return pylsl.StreamOutlet(info)


def marker_outlet(name, labels=(), *, count=1, format="string", rate=0, source_id=""):
    return outlet(
        name, labels, rate=rate, kind="Markers", count=count, format=format, source_id=source_id
    )


def inlet(name):
    """An open inlet on the stream of that name."""
    [info] = wait_for(lambda: pylsl.resolve_byprop("name", name, timeout=2), what=name)
    opened = pylsl.StreamInlet(info, recover=False)
    opened.info(30)
    opened.open_stream(30)
    return opened


class Reader:
    """Collects all that an outlet sends."""

    def __init__(self, name):
        self.inlet = inlet(name)
        self.samples, self.stamps = [], []

    def read(self):
        while (chunk := self.inlet.pull_chunk())[1]:
            self.samples += chunk[0]
            self.stamps += chunk[1]
        return self.samples


class Amplifier:
    """Streams a simulated person in real time, from a thread, until it is closed.

    `pace` is the share of the declared rate that it really sends. `stamp` turns LSL time into
    the stamps that it sends. With `sites`, the person wears that cap and imagines `intent`.
    """

    def __init__(self, name=None, labels=DEFAULT_CHANNELS, *, rate=250, pace=1.0, **details):
        self.name = name or unique()
        self.silent = False
        self._chunk_s = details.pop("chunk_s", 0.04)
        self._stamp = details.pop("stamp", lambda stamps: stamps)
        sites, self.intent = details.pop("sites", None), None
        self._person = sites and SimulatedParticipant(channels=sites, sample_rate=rate)
        self._outlet = outlet(self.name, labels, rate=rate, **details)
        width = self._outlet.channel_count
        self._signal = SimulatedParticipant(sample_rate=rate).generate(int(30 * rate))
        self._signal = self._signal[:, np.arange(width) % self._signal.shape[1]]
        self._rate = rate * pace
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._stream, daemon=True)
        self._thread.start()

    def close(self):
        self._closing.set()
        self._thread.join()
        self._outlet = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _stream(self):
        start, sent = pylsl.local_clock(), 0
        size = max(1, round(self._chunk_s * self._rate))
        while not self._closing.is_set():
            indices = np.arange(sent, sent + size)
            stamps = start + indices / self._rate
            time.sleep(max(0, stamps[-1] - pylsl.local_clock()))
            if not self.silent:
                chunk = self._signal[indices % len(self._signal)]
                if self._person:
                    chunk = self._person.generate(size, self.intent)
                self._outlet.push_chunk(chunk, self._stamp(stamps).tolist())
            sent += size
