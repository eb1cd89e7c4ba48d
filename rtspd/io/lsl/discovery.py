"""Finding streams, never guessing between two, and checking that LSL works here at all."""

import secrets
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, NamedTuple, TypeAlias

from rtspd.errors import ConflictError, InputError, NotFoundError, UnavailableError
from rtspd.io.lsl.inlet import CONNECT_TIMEOUT_S, Inlet, StreamLostError
from rtspd.io.lsl.library import active_config, describe, liblsl
from rtspd.io.lsl.outlets import SESSION_SOURCE, open_outlet
from rtspd.io.lsl.streams import StreamDescription, StreamSelector

Role: TypeAlias = Literal["signal", "markers"]

SEARCH_S = 1.0
"""Known peers are first asked half a second into a search."""
_PROBES = 25


class Sighting(NamedTuple):
    description: StreamDescription
    """Without channel labels, which take a connection."""
    info: Any


def look(wait_s: float = SEARCH_S) -> list[Sighting]:
    """Every stream that answers. A search by name would stop at the first and hide a twin."""
    sightings = [Sighting(describe(info), info) for info in liblsl().resolve_streams(wait_s)]
    return sorted(sightings, key=lambda seen: (seen.description.name, seen.description.uid))


def list_streams(wait_s: float = SEARCH_S) -> list[StreamDescription]:
    """The streams in sight, with their channel labels."""
    with ThreadPoolExecutor(max_workers=8) as pool:
        return list(pool.map(_in_full, look(wait_s)))


def select(sightings: list[Sighting], selector: StreamSelector, role: Role) -> Sighting:
    """The one stream that `selector` names."""
    matches = [seen for seen in sightings if _is_meant(seen.description, selector)]
    if not matches:
        names = ", ".join(f"'{seen.description.name}'" for seen in sightings) or "none"
        raise NotFoundError(
            f"No LSL stream with {selector.wording} is in sight. In sight: {names}. "
            + active_config().advice
        )
    # An amplifier's signal and its markers often share a name or a source id.
    suited = [seen for seen in matches if seen.description.carries_signal == (role == "signal")]
    if role == "signal" and not suited:
        raise InputError(
            f"Stream '{matches[0].description.name}' holds text or has no regular rate, so it "
            "is not a signal. Name it as the markers, and the amplifier's stream as the signal."
        )
    if len(matches := suited or matches) > 1:
        raise ConflictError(
            f"{len(matches)} LSL streams have {selector.wording}: "
            f"{'; '.join(seen.description.origin for seen in matches)}. "
            "Add a source_id, hostname or uid to say which."
        )
    return matches[0]


def _is_meant(stream: StreamDescription, selector: StreamSelector) -> bool:
    # Asking for any stream of type Markers must not feed a session its own decisions.
    ours = stream.source_id.startswith(SESSION_SOURCE)
    named = selector.name or selector.source_id or selector.uid
    return selector.matches(stream) and bool(named or not ours)


def _in_full(seen: Sighting) -> StreamDescription:
    try:
        return Inlet(seen.info).description
    except StreamLostError:
        return seen.description.model_copy(update={"problem": "does not answer over TCP"})


def round_trip_ms() -> float:
    """The median time from push to pull. Raises an RtspdError that names the step that failed."""
    name = f"rtspd-doctor-{secrets.token_hex(4)}"
    outlet = open_outlet(name, "Test", ["probe"], source_id=name, sample_rate=1.0)
    ours = [seen for seen in look(2 * SEARCH_S) if seen.description.name == name]
    if not ours:
        raise UnavailableError(
            "A stream published here cannot be found here. A firewall or a VPN may be blocking UDP "
            "on 127.0.0.1, or lsl_api.cfg may need KnownPeers = {127.0.0.1} under [lab]."
        )
    inlet = Inlet(ours[0].info)
    inlet.open()
    outlet.wait_for_consumers(CONNECT_TIMEOUT_S)
    times = []
    for _ in range(_PROBES):
        pushed = time.perf_counter()
        outlet.push_sample([1.0])
        if not len(inlet.pull(CONNECT_TIMEOUT_S)[1]):
            raise UnavailableError("A stream published here is found, but delivers no samples.")
        times.append(time.perf_counter() - pushed)
    del inlet  # Before the outlet, or liblsl logs a broken stream.
    return 1e3 * statistics.median(times)
