"""Measure rtspd beside the peer and a relay. LSL stays on this machine."""

import argparse

from benchmarks import capacity
from benchmarks.speed import compute, rest, start, wire
from rtspd.decoders.devices import torch_device
from rtspd.errors import RtspdError
from rtspd.io.lsl.config import confine


def _many_sessions(device: str) -> None:
    capacity.print_figures(capacity.run(capacity.SESSIONS, capacity.SECONDS, device=device))


PARTS = {
    "compute": compute.main,
    "wire": wire.main,
    "rest": rest.main,
    "sessions": _many_sessions,
    "start": start.main,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--device", choices=["auto", "cpu", "cuda"], default="cpu")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"There is no part {min(unknown)!r}. Choose from {', '.join(PARTS)}.")
    confine("machine")
    try:
        torch_device(arguments.device)
    except RtspdError as error:
        parser.error(str(error))
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.device)
        print(flush=True)


if __name__ == "__main__":
    main()
