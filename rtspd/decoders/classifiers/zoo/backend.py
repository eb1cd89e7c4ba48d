"""Decoding with one of spd-learn's networks."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from rtspd.arrays import Array
from rtspd.decoders.classifiers.base import Backend
from rtspd.decoders.classifiers.tangent import TangentBackend
from rtspd.decoders.classifiers.zoo.networks import as_input, from_tensors
from rtspd.decoders.classifiers.zoo.settings import ZooClassifier
from rtspd.decoders.devices import upload
from rtspd.decoders.recipe import Recipe
from rtspd.engine.signal_check import Usable
from rtspd.errors import InputError

_BATCH = 32
_UNIT_STEP = 1000.0
_FAMILIAR = 5.0
"""An imported network is trusted with signal this many times stronger or weaker than its own."""


class ZooBackend(Backend):
    """The features are the network's logits.

    A network trained here sees the window whitened and at level one. An imported one never saw
    such a signal, so the window is then given the mean covariance (`zoo.colour` is its root) and
    the unit (from `zoo.level`) that it was trained on. At the training reference the whitening
    and the colouring cancel, and it sees the filtered window as it is.
    """

    def __init__(
        self,
        recipe: Recipe,
        settings: ZooClassifier,
        tensors: Mapping[str, Array],
        device: torch.device | None = None,
    ) -> None:
        torch.set_num_threads(1)  # As for numpy: at these sizes more threads only add wake-ups.
        self._device = device or torch.device("cpu")
        self.device = self._device.type
        self._settings, self._tensors = settings, tensors
        self._network = from_tensors(recipe, settings, tensors).to(self._device)

    def recenter(self, whitener: Array) -> None:
        self._tangent = TangentBackend()
        self._tangent.recenter(whitener)
        spatial = whitener
        if "zoo.colour" in self._tensors:
            spatial = self._tensors["zoo.colour"] @ spatial
        if "projection" in self._tensors and self._settings.reads_samples:
            spatial = spatial @ self._tensors["projection"]
        self._spatial = upload(spatial, self._device)

    def embed(self, window: Usable) -> tuple[Array, float]:
        return self.embed_all([window])[0]

    def embed_all(self, windows: Sequence[Usable]) -> list[tuple[Array, float]]:
        logits = [
            row
            for start in range(0, len(windows), _BATCH)
            for row in self._logits(windows[start : start + _BATCH])
        ]
        distances = [self._tangent.embed(window)[1] for window in windows]
        return list(zip(logits, distances, strict=True))

    @torch.inference_mode()
    def _logits(self, windows: Sequence[Usable]) -> Array:
        """(windows, classes), with NaN for a window that the network cannot answer."""
        shape = len(windows), len(self._tensors["head.bias"])
        try:
            logits: Array = self._network(self._input(windows)).cpu().double().numpy()
        except torch.linalg.LinAlgError:  # type: ignore[attr-defined]
            if len(windows) == 1:
                return np.full(shape, np.nan)
            return np.concatenate([self._logits([window]) for window in windows])
        if logits.shape != shape:
            raise InputError("Its network does not give one logit for each class.")
        return logits

    def _input(self, windows: Sequence[Usable]) -> Tensor:
        if self._settings.reads_samples:
            signals = np.stack([_samples(window) * self._gain(window.level) for window in windows])
            return as_input(self._settings, self._spatial @ upload(signals, self._device).mT)
        matrices = np.stack([w.matrix * (w.level * self._gain(w.level) ** 2) for w in windows])
        whitened = self._spatial @ upload(matrices, self._device) @ self._spatial.mT
        return as_input(self._settings, whitened)

    def _gain(self, level: float) -> float:
        """What brings a window to the amplitude that the network knows."""
        if "zoo.level" not in self._tensors:
            return 1 / math.sqrt(level)
        # Amplitude may be what an imported network goes by, so only the unit is changed.
        gain = math.sqrt(self._tensors["zoo.level"].item()) / math.sqrt(level)
        unit = math.pow(_UNIT_STEP, round(math.log(gain, _UNIT_STEP)))
        if 1 / _FAMILIAR < gain / unit < _FAMILIAR:
            return unit
        self.note = (
            "Some windows were far from the amplitude that the network was trained on, in V, mV, "
            "µV or nV alike, and were scaled to it. Check the amplifier's unit and gain."
        )
        return gain


def _samples(window: Usable) -> Array:
    if window.samples is None:
        raise InputError("This model reads the signal itself, not its covariance. Send samples.")
    return window.samples
