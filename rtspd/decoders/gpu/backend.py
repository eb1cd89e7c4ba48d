"""Running a pass on a device: fixed buffers, one CUDA graph for each batch size, one wait."""

import threading
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from rtspd.arrays import Array
from rtspd.decoders.classifiers.base import Backend
from rtspd.decoders.devices import upload
from rtspd.decoders.gpu.passes import Pass
from rtspd.engine.signal_check import Usable

_BATCHES = (1, 4, 16, 64)
"""A graph has fixed shapes, so a batch is padded to the next of these."""
_MOST_ENTRIES = 2**18
"""In one batch's first congruence. The logarithm needs about a hundred times that."""
_WARM_UPS = 3
_CAPTURING = threading.Lock()
"""Torch allows a process one capture at a time."""


class TorchBackend(Backend):
    """A window that the pass cannot vouch for comes back with a distance of NaN.

    Shallow copies share the weights, buffers and graphs, and take turns with them.
    """

    def __init__(self, forward: Pass, device: torch.device) -> None:
        self.device = device.type
        self._forward, self._device = forward, device
        self._lanes: dict[int, _Lane] = {}
        self._turn = threading.Lock()

    def recenter(self, whitener: Array) -> None:
        self._first = self._forward.fold(upload(whitener, self._device))

    def embed(self, window: Usable) -> tuple[Array, float]:
        return self.embed_all([window])[0]

    def embed_all(self, windows: Sequence[Usable]) -> list[tuple[Array, float]]:
        first, matrices = self._first, [window.matrix for window in windows]
        most = max(size for size in _BATCHES if size == 1 or size * first.numel() <= _MOST_ENTRIES)
        return [
            (row[:-1], float(row[-1]))
            for start in range(0, len(matrices), most)
            for row in self._run(matrices[start : start + most], first)
        ]

    def _run(self, matrices: Sequence[Array], first: Tensor) -> Array:
        size = min(size for size in _BATCHES if size >= len(matrices))
        with self._turn:
            if size not in self._lanes:
                self._lanes[size] = _Lane(self._forward, (size, *matrices[0].shape), first)
            return self._lanes[size].run(matrices, first)


class _Lane:
    """The buffers and the graph for batches of one shape."""

    def __init__(self, forward: Pass, shape: tuple[int, ...], first: Tensor) -> None:
        self._forward = forward
        self._first, self._first_from = first.clone(), first
        self._staged = torch.zeros(shape, dtype=first.dtype, pin_memory=first.is_cuda)
        self._matrices = torch.zeros(shape, dtype=first.dtype, device=first.device)
        self._graph: torch.cuda.CUDAGraph | None = None
        self._output = self._capture() if first.is_cuda else self._compute()
        self._fetched = torch.empty(
            self._output.shape, dtype=torch.float64, pin_memory=first.is_cuda
        )

    def run(self, matrices: Sequence[Array], first: Tensor) -> Array:
        np.stack(matrices, out=self._staged.numpy()[: len(matrices)])
        self._matrices.copy_(self._staged, non_blocking=True)
        if first is not self._first_from:  # The graph reads this one address.
            self._first.copy_(first)
            self._first_from = first
        if self._graph is None:
            self._fetched.copy_(self._compute())
        else:
            self._graph.replay()
            self._fetched.copy_(self._output, non_blocking=True)
            torch.cuda.current_stream().synchronize()
        return self._fetched.numpy()[: len(matrices)].copy()

    def _compute(self) -> Tensor:
        return self._forward(self._matrices, self._first)

    def _capture(self) -> Tensor:
        with _CAPTURING:
            # cuBLAS sets itself up on first use, which a graph cannot hold.
            side = torch.cuda.Stream()  # type: ignore[no-untyped-call]
            side.wait_stream(torch.cuda.current_stream())
            with torch.cuda.stream(side):
                for _ in range(_WARM_UPS):
                    self._compute()
            torch.cuda.current_stream().wait_stream(side)
            self._graph = torch.cuda.CUDAGraph()
            # Other threads may be decoding with other models meanwhile.
            with torch.cuda.graph(self._graph, stream=side, capture_error_mode="thread_local"):
                return self._compute()
