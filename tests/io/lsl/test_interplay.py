"""rtspd's own LSL settings against programs that run with liblsl's stock ones.

Stock settings multicast, so all of this runs in a network namespace with no way out.
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys

import pytest

# liblsl sends nothing where loopback is the only interface, so the machine gets an unplugged LAN.
LAN = """
ip link set lo up && ip link add name lan type veth peer name switch &&
ip address add 192.0.2.1/24 dev lan && ip link set lan up && ip link set switch up &&
ip route add default dev lan && echo ready && exec cat
"""

PYLSL = """
import json, sys, pylsl
info = pylsl.StreamInfo(sys.argv[1], "EEG", 1, 10, "float32", "id")
outlet = pylsl.StreamOutlet(info)
print("ready", flush=True)
for _ in sys.stdin:
    print(json.dumps([each.name() for each in pylsl.resolve_streams(2)]), flush=True)
"""
MNE_LSL = """
import json, sys
from mne_lsl import lsl
outlet = lsl.StreamOutlet(lsl.StreamInfo(sys.argv[1], "EEG", 1, 10, "float32", "id"))
print("ready", flush=True)
for _ in sys.stdin:
    print(json.dumps([each.name for each in lsl.resolve_streams(2)]), flush=True)
"""
RTSPD = """
import json, sys
from rtspd.io.lsl.discovery import list_streams
from rtspd.io.lsl.outlets import PredictionOutlets
outlets = PredictionOutlets(sys.argv[1], ["left", "right"])
print("ready", flush=True)
for _ in sys.stdin:
    print(json.dumps([each.name for each in list_streams(2) if each.channel_count]), flush=True)
"""
OURS = {"rtspd-a", "rtspd-a-decisions", "rtspd-b", "rtspd-b-decisions"}
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}


class Machine:
    def __init__(self, pid, home, stack):
        self._enter, self._home, self._stack = ["nsenter", f"--target={pid}", "--net"], home, stack

    def run(self, program, name, **settings):
        env = {key: value for key, value in os.environ.items() if key != "LSLAPICFG"}
        command = [*self._enter, sys.executable, "-c", program, name]
        env |= {"HOME": str(self._home), **settings}
        process = subprocess.Popen(command, env=env, cwd=self._home, **PIPES)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        assert process.stdout.readline() == "ready\n"
        return process

    def packets_sent(self):
        command = [*self._enter, "ip", "-json", "-statistics", "link", "show", "lan"]
        return json.loads(subprocess.check_output(command))[0]["stats64"]["tx"]["packets"]


def sees(process, names, attempts=5):
    for _ in range(attempts):
        print(file=process.stdin, flush=True)
        if names <= set(json.loads(process.stdout.readline())):
            return True
    return False


@pytest.fixture
def machine(tmp_path):
    if not all(map(shutil.which, ["unshare", "nsenter", "ip"])):
        pytest.skip("needs Linux with unshare, nsenter and ip, to keep multicast off the network")
    quiet = "echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6;"
    with contextlib.ExitStack() as stack:
        holder = subprocess.Popen(["unshare", "--net", "sh", "-c", quiet + LAN], **PIPES)
        stack.enter_context(holder)
        if holder.stdout.readline() != "ready\n":
            pytest.skip("cannot make a private network namespace here; that needs root")
        yield Machine(holder.pid, tmp_path, stack)


def test_our_defaults_send_nothing_and_work_with_stock_pylsl(machine):
    first, _ = machine.run(RTSPD, "a"), machine.run(RTSPD, "b")
    assert sees(first, OURS)
    assert machine.packets_sent() == 0

    stock = machine.run(PYLSL, "stock")
    assert sees(first, {"stock"})
    assert sees(stock, OURS)
    assert machine.packets_sent() > 0  # So the count above would have shown a leak.


def test_mne_lsl_is_found_and_finds_us_with_the_documented_setting(machine, tmp_path):
    pytest.importorskip("mne_lsl")
    ours, _ = machine.run(RTSPD, "a"), machine.run(RTSPD, "b")
    machine.run(MNE_LSL, "stock")
    assert sees(ours, {"stock"})

    (settings := tmp_path / "peers.cfg").write_text("[lab]\nKnownPeers = {127.0.0.1}\n")
    assert sees(machine.run(MNE_LSL, "configured", LSLAPICFG=str(settings)), OURS)
