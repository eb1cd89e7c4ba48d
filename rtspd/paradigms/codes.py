"""Flicker codes for c-VEP: modulated Gold codes, chosen to differ early in a selection."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

MAX_CODES = 512
BIT_RATE_HZ = 60

# Register length: the feedback tap of a maximal sequence, and the decimation that gives the
# other sequence of a preferred pair (Gold 1967).
_REGISTERS = {6: (1, 5), 7: (1, 3), 9: (4, 3)}
# A screen's delay is unknown, so codes must also differ when one is shifted by up to 100 ms.
_SHIFTS = range(-6, 7)
# Most selections are decided within the first cycle. These spans of it are compared, in bits.
_SPANS = (42, 84, 126)

Bits = NDArray[np.int64]


@lru_cache(maxsize=16)
def generate_codes(count: int, frame_rate: float = BIT_RATE_HZ) -> tuple[str, ...]:
    """Codes of equal length and brightness, with one character for each frame.

    Every flash and gap lasts one or two bits. A bit lasts the whole number of frames that is
    nearest to 1/60 s, since the visual response fades at faster rates.

    Parameters
    ----------
    count
        How many, up to `MAX_CODES`.
    frame_rate
        Of the screen, in frames a second.
    """
    if not 1 <= count <= MAX_CODES:
        raise ValueError(f"codes can be generated for 1 to {MAX_CODES} targets, not {count}")
    gold = _gold_family(next(length for length in _REGISTERS if 2**length >= count))
    modulated = np.stack([gold, 1 - gold], axis=-1).reshape(len(gold), -1)
    frames = np.repeat(_least_alike(modulated, count), max(1, round(frame_rate / BIT_RATE_HZ)), 1)
    return tuple("".join(map(str, code)) for code in frames)


def _gold_family(length: int) -> Bits:
    tap, decimation = _REGISTERS[length]
    period = 2**length - 1
    bits = [1] * length
    while len(bits) < period:
        bits.append(bits[-length] ^ bits[tap - length])
    first = np.array(bits)
    second = first[decimation * np.arange(period) % period]
    return np.array([first, second, *(first ^ np.roll(second, lag) for lag in range(period))])


def _least_alike(codes: Bits, count: int) -> Bits:
    """Greedily, the code whose worst correlation with those already taken is the lowest."""
    signs = 2 * codes - 1
    worst = np.zeros(len(codes))
    taken: list[int] = []
    while len(taken) < count:
        taken.append(int(np.argmin(worst)))
        shifted = np.array([np.roll(signs[taken[-1]], shift) for shift in _SHIFTS])
        for span in _SPANS:
            agreement = np.abs(signs[:, :span] @ shifted[:, :span].T).max(axis=1)
            worst = np.maximum(worst, agreement / np.sqrt(span))
        worst[taken[-1]] = np.inf
    return codes[taken]
