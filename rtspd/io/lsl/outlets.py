"""The streams that rtspd publishes."""

from collections.abc import Sequence
from typing import Any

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
