"""Does LSL work on this machine? A stream is published, found and read back."""

import secrets
import statistics
import time

from rtspd.errors import UnavailableError
from rtspd.io.lsl.discovery import SEARCH_S, look
from rtspd.io.lsl.inlet import CONNECT_TIMEOUT_S, Inlet
from rtspd.io.lsl.outlets import open_outlet

_PROBES = 25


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
