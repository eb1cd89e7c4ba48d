"""The streams that rtspd publishes."""

import math
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from rtspd.engine.prediction import Prediction
from rtspd.errors import UnavailableError
from rtspd.io.lsl.library import liblsl

SESSION_SOURCE = "rtspd-session:"
"""How the source id of a session's outlets begins."""


def open_outlet(
    name: str,
    kind: str,
    channels: Sequence[str],
    *,
    source_id: str,
    sample_rate: float = 0.0,
    value_format: str = "float32",
    unit: str | None = None,
    channel_types: Sequence[str] | None = None,
) -> Any:
    """A pylsl outlet with labelled channels. It is in sight until it is dropped."""
    lsl = liblsl()
    info = lsl.StreamInfo(name, kind, len(channels), sample_rate, value_format, source_id)
    entries = info.desc().append_child("channels")
    for label, channel_type in zip(channels, channel_types or [kind] * len(channels), strict=True):
        entry = entries.append_child("channel")
        entry.append_child_value("label", label).append_child_value("type", channel_type)
        if unit:
            entry.append_child_value("unit", unit)
    try:
        return lsl.StreamOutlet(info)
    except RuntimeError:
        raise UnavailableError(
            f"Cannot open the LSL outlet '{name}': every port in LSL's range is taken. "
            "Stop another stream, or raise PortRange in lsl_api.cfg."
        ) from None


def open_marker_outlet(name: str, source_id: str) -> Any:
    return open_outlet(name, "Markers", ["marker"], source_id=source_id, value_format="string")


@contextmanager
def _starting_patient_threads() -> Iterator[None]:
    """On Linux, threads started in this block wait for a core instead of seizing their waker's.

    An outlet's sender is woken under a lock that it needs. If it displaces the pushing thread
    there, it can only sleep again, and a busy process may then hold the core for a whole tick.
    """
    with ExitStack() as restore:
        with suppress(OSError):
            if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                restore.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield


class PredictionOutlets:
    """`rtspd-<id>`, with a probability for each class, and `rtspd-<id>-decisions`."""

    def __init__(
        self, session_id: str, classes: Sequence[str], replacing: "PredictionOutlets | None" = None
    ) -> None:
        name, source = f"rtspd-{session_id}", f"{SESSION_SOURCE}{session_id}"
        self.classes = tuple(classes)
        self._no_answer = [math.nan] * len(classes)
        # liblsl reconnects a consumer to any outlet with its old source id and keeps the old
        # labels. With the classes in the id, a consumer never reads one class as another.
        labelled_source = f"{source}:{','.join(classes)}"
        with _starting_patient_threads():
            self._probabilities = open_outlet(
                name, "Probabilities", classes, source_id=labelled_source
            )
            self._decisions: Any = (
                replacing._decisions
                if replacing
                else open_marker_outlet(f"{name}-decisions", source)
            )

    def publish(self, prediction: Prediction, stamp: float) -> None:
        """Never blocks. With no answer, every probability is NaN."""
        answer = prediction.probabilities
        values = [answer[name] for name in self.classes] if answer else self._no_answer
        self._probabilities.push_sample(values, stamp)
        if prediction.decision is not None:
            self._decisions.push_sample([prediction.decision], stamp)
