"""A real Ray cluster on one machine. Start it only inside `private_network`."""

import contextlib
import os
import secrets
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

from tests.support.network import free_port
from tests.support.waiting import wait_for

_START = [sys.executable, "-m", "ray.scripts.scripts", "start", "--block", "--disable-usage-stats"]
_SMALL = ["--object-store-memory=100000000", "--node-ip-address=127.0.0.1"]
_HIDE = 'mount -t tmpfs hidden "$0" && exec "$@"'


class Cluster:
    """Its nodes demand a token. `env` has what a driver needs to join them."""

    def __init__(self, folder: Path):
        self.address = f"127.0.0.1:{free_port()}"
        self.env = {
            "RAY_TMPDIR": str(folder),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            # To save time: start no spare workers, and notice a dead node in 1 s, not 15.
            "RAY_enable_worker_prestart": "0",
            "RAY_prestart_worker_first_driver": "0",
            "RAY_health_check_period_ms": "200",
        }
        self._folder, self._nodes = folder, {}

    def start_head(self, name, cpus):
        port = self.address.rpartition(":")[2]
        self._start(name, ["--head", f"--port={port}", "--include-dashboard=false"], cpus)

    def start_node(self, name, cpus, gpus=0, *, hidden: Path):
        """The node cannot see the folder `hidden`. Its GPUs exist only in Ray's accounts."""
        wrapper = ["unshare", "--mount", "sh", "-c", _HIDE, hidden]
        self._start(name, [f"--address={self.address}", f"--num-gpus={gpus}"], cpus, wrapper)

    def processes(self, name):
        first = psutil.Process(self._nodes[name].pid)
        return [first, *first.children(recursive=True)]

    def kill_node(self, name):
        """All of it at once, as a power cut would."""
        members = self.processes(name)
        for act in (psutil.Process.suspend, psutil.Process.kill):
            for member in members:
                with contextlib.suppress(psutil.NoSuchProcess):
                    act(member)
        self._nodes.pop(name).wait()

    def close(self):
        for name in reversed(list(self._nodes)):
            self.kill_node(name)

    def _start(self, name, options, cpus, wrapper=()):
        log = self._folder / f"{name}.log"
        command = [*wrapper, *_START, *_SMALL, *options, f"--num-cpus={cpus}"]
        env = os.environ | self.env | {"PYTHONUNBUFFERED": "1"}
        with log.open("w") as output:
            self._nodes[name] = process = subprocess.Popen(
                [*command, f"--labels=name={name}"], env=env, stdout=output, stderr=output
            )

        def started():
            assert process.poll() is None, log.read_text()
            return "Ray runtime started" in log.read_text()

        wait_for(started, 180, f"Ray node {name}")


@contextlib.contextmanager
def ray_cluster():
    # Ray keeps sockets in its folder, whose path must therefore be short.
    with (
        tempfile.TemporaryDirectory(prefix="ray", dir="/tmp", ignore_cleanup_errors=True) as folder,
        contextlib.closing(Cluster(Path(folder))) as cluster,
    ):
        yield cluster
