"""A GPU back end with the CPU's behind it."""

import copy
import math
from collections.abc import Callable, Sequence

from rtspd.arrays import Array
from rtspd.decoders.backend import Backend
from rtspd.engine.screening import Usable


class WithFallback(Backend):
    """The CPU answers the windows that the GPU flags, and all of them once the GPU has failed.

    Torch reports a device's failures as `RuntimeError`, lack of memory among them.
    """

    def __init__(self, build: Callable[[], Backend], cpu: Backend) -> None:
        self._cpu = cpu
        self._gpu: Backend | None = None
        try:
            self._gpu = build()
            self.device = self._gpu.device
        except RuntimeError as error:
            self._give_up(error)

    def recenter(self, whitener: Array) -> None:
        # Copies, because a shallow copy of this back end still shares both with the original.
        self._cpu = _recentered(self._cpu, whitener)
        if gpu := self._gpu:
            try:
                self._gpu = _recentered(gpu, whitener)
            except RuntimeError as error:
                self._give_up(error)

    def embed(self, window: Usable) -> tuple[Array, float]:
        return self.embed_all([window])[0]

    def embed_all(self, windows: Sequence[Usable]) -> list[tuple[Array, float]]:
        if gpu := self._gpu:
            try:
                answers = gpu.embed_all(windows)
            except RuntimeError as error:
                self._give_up(error)
            else:
                self.note = self.note or gpu.note
                return [
                    self._cpu.embed(window) if math.isnan(answer[1]) else answer
                    for window, answer in zip(windows, answers, strict=True)
                ]
        return self._cpu.embed_all(windows)

    def _give_up(self, error: RuntimeError) -> None:
        said = str(error).partition("\n")[0]
        full = "out of memory" in said or "ALLOC_FAILED" in said
        cause = "ran out of memory" if full else f"failed ({said})"
        self._gpu, self.device = None, "cpu"
        self.note = f"The GPU {cause}, so decoding fell back to the CPU."


def _recentered(backend: Backend, whitener: Array) -> Backend:
    backend = copy.copy(backend)
    backend.recenter(whitener)
    return backend
