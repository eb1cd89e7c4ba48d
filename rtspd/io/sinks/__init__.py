"""Where a worker sends its predictions and decisions, straight from the hot path."""

import ipaddress
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

from rtspd.engine.prediction import Prediction
from rtspd.errors import SettingsError
from rtspd.io.sinks.lsl import open_lsl
from rtspd.io.sinks.osc import open_osc


class Sink(Protocol):
    """It is open until it is dropped."""

    def publish(self, prediction: Prediction, stamp: float) -> None:
        """Never blocks or raises. `stamp` is the prediction's time on this machine's LSL clock."""


Opener: TypeAlias = Callable[[str, Sequence[str], Mapping[str, Any] | None, Any], Sink | None]
"""Given a session's id, its classes, the options that it has for this sink if any, and the sink
that it has had so far. Returns the one to use from now on, which may be that one, or none."""

SINKS: dict[str, Opener] = {"lsl": open_lsl, "osc": open_osc}


def open_sinks(
    session_id: str,
    classes: Sequence[str],
    options: Mapping[str, Mapping[str, Any]],
    running: Mapping[str, Sink],
) -> dict[str, Sink]:
    """A session's sinks by name, as it starts or as its model or its `options` change."""
    if unknown := sorted(options.keys() - SINKS.keys()):
        raise SettingsError(f"There is no sink {unknown[0][:64]!r}. Use: {', '.join(SINKS)}.")
    return {
        name: sink
        for name, opener in SINKS.items()
        if (sink := opener(session_id, classes, options.get(name), running.get(name)))
    }


def check_destinations(options: Mapping[str, Mapping[str, Any]], allowed: Collection[str]) -> None:
    """Refuse any sink's `host` that is neither this machine nor `allowed`. No name is looked up."""
    for name, own in options.items():
        # Settings ignore the letter case of their keys.
        hosts = [str(value).lower() for key, value in own.items() if key.strip().lower() == "host"]
        for host in hosts:
            if not _is_this_machine(host) and host not in map(str.lower, allowed):
                raise SettingsError(
                    f"The sink {name[:64]!r} may not send to {host[:253]!r}, which is off this "
                    "machine. Use 127.0.0.1, or list that host in the service's sink_hosts."
                )


def _is_this_machine(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
