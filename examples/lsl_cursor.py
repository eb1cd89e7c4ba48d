"""Move a cursor along the terminal with a session's LSL outlet. Needs pylsl alone.

    python examples/lsl_cursor.py default

The session's first class pulls the cursor to the left, and its second to the right.
"""

import argparse
import math

import pylsl

WIDTH = 61
STEP = 0.04
"""The share of half the track that one certain prediction moves the cursor."""


def main(session: str, count: int | None) -> None:
    found = pylsl.resolve_byprop("name", f"rtspd-{session}", timeout=30)
    if not found:
        raise SystemExit(f"No LSL stream is named rtspd-{session}. Is that session running?")
    inlet = pylsl.StreamInlet(found[0], max_buflen=1)
    left, right = inlet.info(timeout=30).get_channel_labels()[:2]
    position, moves = 0.0, 0
    while moves != count:
        probabilities, _ = inlet.pull_sample(timeout=1)
        # Silence or NaN means that the decoder does not know. The cursor then holds still.
        known = probabilities is not None and not math.isnan(probabilities[0])
        if known:
            position = max(-1, min(1, position + STEP * (probabilities[1] - probabilities[0])))
            moves += 1
        track = ["-"] * WIDTH
        track[round((position + 1) / 2 * (WIDTH - 1))] = "O" if known else "?"
        print(f"\r{left} {''.join(track)} {right} {position:+.3f}", end="", flush=True)
    print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Move a cursor with a session's LSL outlet.")
    parser.add_argument("session", help="the session's id")
    parser.add_argument("--count", type=int, help="stop after this many moves")
    arguments = parser.parse_args()
    main(arguments.session, arguments.count)
