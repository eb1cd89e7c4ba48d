"""One stretch of signal on its way to a classifier."""

from dataclasses import dataclass

from rtspd.arrays import Array
from rtspd.engine.conditioning import CLEAN, RawFaults
from rtspd.engine.covariance import Moments


@dataclass(slots=True)
class Window:
    time: float
    """Stamp of its newest sample."""
    moments: Moments | None
    """None where the signal does not cover it."""
    samples: Array | None = None
    """The filtered (bands, n, features) signal: a view that the next hop overwrites."""
    faults: RawFaults = CLEAN
    stimulus: str | None = None
    """The marker that it follows, if it is an epoch."""
    onset: float | None = None
    """That marker's time."""
