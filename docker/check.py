"""Build the Dockerfile without a Docker engine, and use the result as a container would be used.

    sudo .venv/bin/python -m docker.check [--target cuda] [--build-arg EXTRAS=ray] [--work DIR]

It needs Linux, root, debootstrap, and about 5 GB (15 for cuda). Packages come from wherever this
machine's apt and pip get them. After the build it enters a network namespace with only loopback.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import httpx
import psutil
import yaml

from docker.engineless import Builder, Image
from rtspd.io.simulator import simulate_recording
from tests.support.amplifier import Amplifier, Reader
from tests.support.network import private_network
from tests.support.recordings import write_xdf
from tests.support.waiting import wait_for

CHECKOUT = Path(__file__).parents[1]
URL = "http://127.0.0.1:8000"
DOCKER_STOP_S = 10


def check(claim: str, holds: object) -> None:
    print(f"{'ok    ' if holds else 'FAILED'} {claim}", flush=True)
    if not holds:
        sys.exit(1)


class Container:
    """With the network of this process, as under `--network host`."""

    def __init__(self, image: Image, volume: Path, command: Sequence[str]) -> None:
        self._image, self._mounts = image, {image.metadata["VOLUME"]: volume}
        program = [*image.arguments("ENTRYPOINT"), *command]
        self.process = subprocess.Popen(image.command(program, {}, self._mounts))

    def healthy(self) -> bool:
        program = self._image.arguments("HEALTHCHECK")
        return subprocess.run(self._image.command(program, {}, self._mounts)).returncode == 0

    def members(self) -> list[psutil.Process]:
        return psutil.Process(self.process.pid).children(recursive=True)

    def stop(self) -> None:
        name = self._image.metadata["STOPSIGNAL"]
        [first] = psutil.Process(self.process.pid).children()
        first.send_signal(signal.Signals[name])
        check(f"{name} ends it with status 0", self.process.wait(DOCKER_STOP_S) == 0)
        check("the health check then fails", not self.healthy())


@contextlib.contextmanager
def running(image: Image, volume: Path, command: Sequence[str]) -> Iterator[Container]:
    container = Container(image, volume, command)
    try:
        wait_for(lambda: container.process.poll() is not None or container.healthy(), 300)
        check(f"`{' '.join(command)}` passes the health check", container.healthy())
        yield container
        container.stop()
    finally:
        container.process.kill()
        container.process.wait()


def wait_for_answer(http: httpx.Client, session: str) -> dict:
    def answer() -> dict | None:
        newest = http.get(f"/v1/sessions/{session}/prediction").json()
        return newest if newest.get("status") == "ok" else None

    return wait_for(answer, 300, f"an answer from session '{session}'")


def compiled_code(image: Image) -> dict[Path, int]:
    folder = image.path(image.env["NUMBA_CACHE_DIR"])
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.nb?")}


def train(http: httpx.Client) -> dict:
    """The job's last status."""
    with tempfile.NamedTemporaryFile(suffix=".xdf") as file:
        write_xdf(simulate_recording(trials=8), file.name)
        fields = {"name": "sim", "events": "left=left,right=right"}
        fields["settings"] = '{"classifier": {"epochs": 2}}'
        response = http.post("/v1/jobs", data=fields, files={"files": ("run.xdf", file.read())})
    job = response.raise_for_status().headers["Location"]
    while (status := http.get(job).json())["state"] in ("queued", "running"):
        time.sleep(0.5)
    return status


def check_service(image: Image, volume: Path, http: httpx.Client) -> None:
    cached = compiled_code(image)
    session = {"id": "a", "model": "sim", "stream": {"name": "outside"}, "record": True}
    with Amplifier("outside"):
        with running(image, volume, image.arguments("CMD")) as container:
            check("the dashboard is served", "<html" in http.get("/").text)
            job = train(http)
            check(f"it trains a model: {job['model'] or job['message']}", job["state"] == "done")
            http.post("/v1/sessions", json=session).raise_for_status()
            answer = wait_for_answer(http, "a")
            check(f"it decodes a stream from outside: {answer['probabilities']}", answer)
            reader = Reader("rtspd-a")
            check("its outlet is read from outside", wait_for(lambda: len(reader.read()) > 25))
            users = {member.uids().effective for member in container.members()}
            check(f"no process is root's: {users}", 0 not in users)
            check("nothing had to be compiled", cached and compiled_code(image) == cached)
        check("the recording is on the volume", list(volume.rglob("*.xdf")))
        with running(image, volume, image.arguments("CMD")):
            resumed = wait_for_answer(http, "a")
            check("a new container resumes the session", resumed["seq"] > answer["seq"])


def check_demo(image: Image, volume: Path, http: httpx.Client) -> None:
    compose = yaml.safe_load((CHECKOUT / "docker" / "compose.demo.yaml").read_text())
    with running(image, volume, compose["services"]["demo"]["command"]):
        check("the demo stays up and decodes", wait_for_answer(http, "demo"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--target", default="cpu")
    parser.add_argument("--build-arg", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--work", type=Path, help="Keep the roots here. Default: remove them.")
    options = parser.parse_args()
    if os.geteuid() != 0:
        sys.exit("debootstrap and chroot need root.")
    os.environ["LSLAPICFG"] = str(CHECKOUT / "tests" / "lsl_api.cfg")
    with tempfile.TemporaryDirectory(prefix="rtspd-image-") as scratch:
        work = (options.work or Path(scratch)).absolute()
        arguments = dict(pair.split("=", 1) for pair in options.build_arg)
        image = Builder(CHECKOUT, work, arguments).build(options.target)
        # A new volume starts as a copy of the image's folder, owner and all.
        volume = Path(scratch) / "volume"
        subprocess.run(["cp", "-a", image.path(image.metadata["VOLUME"]), volume], check=True)
        with private_network(), httpx.Client(base_url=URL, timeout=120, trust_env=False) as http:
            check_service(image, volume, http)
            check_demo(image, volume, http)


if __name__ == "__main__":
    main()
