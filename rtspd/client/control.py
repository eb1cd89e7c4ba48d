"""From a session's decisions to key presses and typed text."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rtspd.client.keyboard import Keyboard
from rtspd.client.predictions import PredictionStream
from rtspd.errors import InputError

_SILENCE_S = 1.0
"""With no prediction for this long, nothing vouches for a key that is down."""
_LATE_S = 2.0
"""Commands that were decided during a longer loss of the connection are not carried out."""


def parse_keys(text: str) -> dict[str, tuple[str, ...]]:
    """``left=a,quit=ctrl+q`` as the keys that each label presses together."""
    keys: dict[str, tuple[str, ...]] = {}
    for pair in text.split(","):
        label, _, chord = (part.strip() for part in pair.rpartition("="))
        names = tuple(name.strip() for name in chord.split("+"))
        if not label or not all(names):
            raise InputError(
                f"Cannot read {pair!r} in --keys. Write it as left=a,right=d. "
                "The keys , = and + are named comma, equals and plus."
            )
        if keys.setdefault(label, names) is not names:
            raise InputError(f"--keys gives {label!r} twice. To press two keys, write a+b.")
    return keys


@dataclass(frozen=True)
class Control:
    """Acts once on each decision. No key stays down without a good signal behind it."""

    keyboard: Keyboard
    keys: Mapping[str, tuple[str, ...]]
    types: bool
    """Whether a label with no key is typed. Otherwise it does nothing."""
    hold_s: float
    report: Callable[[str], None]

    def run(self, stream: PredictionStream) -> None:
        """Follow `stream` until its session stops. However this ends, every key is released."""
        try:
            self._follow(stream)
        finally:
            self.keyboard.release()

    def _follow(self, stream: PredictionStream) -> None:
        release_at, heard_at, late_until, connected = math.inf, time.monotonic(), -1, True
        while not stream.ended:
            prediction = stream.receive(min(_SILENCE_S, max(0.0, release_at - time.monotonic())))
            now = time.monotonic()
            if prediction is None or prediction.status != "ok" or now >= release_at:
                self.keyboard.release()
                release_at = math.inf
            if stream.connected != connected and not stream.ended:
                connected = stream.connected
                self.report("Connected again." if connected else "Connection lost. Trying again.")
                late_until = stream.backlog_until if now - heard_at > _LATE_S else late_until
            if prediction is None:
                continue
            heard_at = now
            if prediction.decision is not None:
                self._act(prediction.decision, late=prediction.seq <= late_until)
                release_at = time.monotonic() + self.hold_s

    def _act(self, label: str, *, late: bool) -> None:
        # Text that comes late is still wanted. A command may no longer be.
        if label in self.keys and late:
            self.report(f"{label!r} was decided while disconnected, and is not pressed.")
        elif label in self.keys:
            self.keyboard.hold(self.keys[label])
            self.report(f"{label!r}: pressed {'+'.join(self.keys[label])}")
        elif self.types:
            self.keyboard.type(label)
            self.report(f"{label!r}: typed")
        else:
            self.keyboard.release()
