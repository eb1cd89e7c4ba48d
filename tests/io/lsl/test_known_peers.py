"""Two machines with no multicast between them, as a container on a bridge and an amplifier are.

Each is a network namespace, and a veth pair is the only way out of either.
"""

import os
import subprocess
import sys

import pytest

from tests.support.models import simulated_model
from tests.support.network import ip, private_network
from tests.support.service import serve

pytestmark = pytest.mark.timeout(600)

SERVICE, AMPLIFIER = "192.0.2.1", "192.0.2.2"

# Another maker's programs. They have liblsl's stock settings, but for knowing the service.
AMPLIFIER_AND_GAME = """
from tests.support.amplifier import Amplifier, Reader
from tests.support.waiting import wait_for
with Amplifier("amp"):
    print("streaming", flush=True)
    input()
    print(len(wait_for(Reader("rtspd-a").read, 120)[0]), flush=True)
"""


def plug_in(interface, address):
    ip(f"address add {address}/24 dev {interface}", f"link set {interface} multicast off up")


@pytest.fixture
def amplifier(tmp_path, monkeypatch):
    """The amplifier's process. The test itself is on the service's machine."""
    (settings := tmp_path / "peers.cfg").write_text(
        f"[lab]\nKnownPeers = {{{SERVICE}}}\n[multicast]\nInterfaces = {{{AMPLIFIER}}}\n"
    )
    with private_network():
        here = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
        with private_network():
            ip(f"link add name amp type veth peer name service netns /proc/{os.getpid()}/fd/{here}")
            os.close(here)
            plug_in("amp", AMPLIFIER)
            process = subprocess.Popen(
                [sys.executable, "-c", AMPLIFIER_AND_GAME],
                env=os.environ | {"LSLAPICFG": str(settings)},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        with process:
            try:
                plug_in("service", SERVICE)
                yield process
            finally:
                process.kill()


def test_a_known_peer_is_decoded_and_reads_our_outlet(amplifier, tmp_path):
    # As docker/compose.bridge.yaml sets it.
    with serve(tmp_path, env={"RTSPD_LSL__PEERS": f'["{AMPLIFIER}"]'}) as service:
        service.registry.add("sim", simulated_model())
        assert amplifier.stdout.readline() == "streaming\n"
        without_the_peer = [sys.executable, "-m", "rtspd", "streams", "--json"]
        assert '"amp"' not in subprocess.check_output(without_the_peer, text=True)

        with service.session(id="a", model="sim", stream={"name": "amp"}) as session:
            service.wait_until(f"{session}/prediction", lambda now: now["status"] == "ok")
            service.wait_until(session, lambda now: now["timing"]["clock"] == "synchronised")
            print(file=amplifier.stdin, flush=True)
            assert amplifier.stdout.readline() == "2\n"
