"""What the decoder asks of a classifier."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from rtspd.arrays import Array
from rtspd.engine.screening import Usable


class Backend(ABC):
    """Maps a window to the features that the head reads.

    `embed` changes no state, and `recenter` only rebinds attributes. A shallow copy can therefore
    be recentered on its own, and threads can share a back end.
    """

    device = "cpu"
    """Where it computes."""
    note: str | None = None
    """What the user should know, such as that it fell back to the CPU."""

    @abstractmethod
    def recenter(self, whitener: Array) -> None:
        """Whiten later windows with these symmetric (bands, n, n) matrices."""

    @abstractmethod
    def embed(self, window: Usable) -> tuple[Array, float]:
        """The (features,) of a window, and how far it lies from the reference, for the gate."""

    def embed_all(self, windows: Sequence[Usable]) -> list[tuple[Array, float]]:
        return [self.embed(window) for window in windows]
