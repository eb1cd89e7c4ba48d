"""Network namespaces, so that what a test sends cannot leave the machine.

A namespace belongs to a thread. The sockets, threads and processes that it makes stay there.
"""

import contextlib
import ctypes
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

_CLONE_NEWNET = 0x40000000
_OWN = Path("/proc/thread-self/ns/net")


@contextlib.contextmanager
def private_network():
    """Move this thread to a new namespace that has only loopback, or skip the test."""
    if sys.platform != "linux" or not shutil.which("ip"):
        pytest.skip("needs Linux with `ip`, to keep its traffic in a network namespace")
    libc = ctypes.CDLL(None, use_errno=True)
    with _OWN.open("rb") as before:
        if libc.unshare(_CLONE_NEWNET) != 0:
            cause = os.strerror(ctypes.get_errno())
            pytest.skip(f"cannot make a network namespace here ({cause}); that needs root")
        try:
            ip("link set lo up")
            if reachable := _interfaces_that_are_up() - {"lo"}:
                pytest.skip(f"a new network namespace here is not empty: it has {reachable}")
            yield
        finally:
            assert libc.setns(before.fileno(), _CLONE_NEWNET) == 0


def ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def _interfaces_that_are_up():
    listing = subprocess.check_output(["ip", "-brief", "link", "show", "up"], text=True)
    return {line.split()[0] for line in listing.splitlines()}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
