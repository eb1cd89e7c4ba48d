"""Measure rtspd beside the peer and a relay. LSL stays on this machine."""

import argparse

from benchmarks.speed import compute, rest, wire
from rtspd.io.lsl.config import confine

PARTS = {"compute": compute.main, "wire": wire.main, "rest": rest.main}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--device", choices=["auto", "cpu", "cuda"], default="cpu")
    arguments = parser.parse_args()
    confine("machine")
    for part in arguments.parts or PARTS:
        PARTS[part](arguments.device)


if __name__ == "__main__":
    main()
