"""The peer: what a careful user builds today from scipy, pyRiemann, scikit-learn and spd-learn."""

from collections.abc import Mapping

import numpy as np
import torch
from pyriemann.estimation import Covariances
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.geodesic import geodesic_riemann
from scipy import signal
from spd_learn.models import SPDNet

from rtspd.arrays import Array


class PeerLoop:
    """The `spdnet` recipe's work, hop by hop: frozen weights, inference mode, adapting afterwards.

    It keeps no quality gate and no evidence, so it does somewhat less than rtspd.
    """

    def __init__(self, tensors: Mapping[str, Array], sample_rate: float) -> None:
        _, channels, size = tensors["bimap.0"].shape
        self._sections = signal.butter(4, (8, 30), "bandpass", fs=sample_rate, output="sos")
        self._state = np.zeros((len(self._sections), channels, 2))
        self._window = np.zeros((channels, round(2 * sample_rate)))
        self._estimator = Covariances("oas")
        self._mean = self._covariance = tensors["reference"][0]
        self._whitener = invsqrtm(self._mean)
        self._hops = 0
        torch.set_num_threads(1)
        self._net = SPDNet("cov", n_chans=channels, subspacedim=size, n_outputs=2).eval()
        for module in list(self._net.modules()):  # The Stiefel map need not be redone each hop.
            for name in list(getattr(module, "parametrizations", ())):
                torch.nn.utils.parametrize.remove_parametrizations(module, name)

    def push(self, samples: Array) -> list[float]:
        """The probabilities after one hop of (n, channels) samples."""
        filtered, self._state = signal.sosfilt(self._sections, samples.T, zi=self._state)
        self._window = np.hstack([self._window[:, len(samples) :], filtered])
        return self._classify(self._window)

    def predict(self, samples: Array) -> list[float]:
        """The probabilities for one whole (n, channels) window."""
        return self._classify(signal.sosfilt(self._sections, (samples - samples[0]).T))

    def settle(self) -> None:
        """Move the mean every 13th hop, as rtspd does."""
        self._hops += 1
        if self._hops % 13 == 0:
            weight = max(1 / (self._hops / 13 + 1), 0.52 / 300)
            self._mean = geodesic_riemann(self._mean, self._covariance, weight)
            self._whitener = invsqrtm(self._mean)

    def _classify(self, window: Array) -> list[float]:
        self._covariance = self._estimator.transform(window[None])[0]
        whitened = self._whitener @ self._covariance @ self._whitener
        with torch.inference_mode():
            logits = self._net(torch.from_numpy(whitened[None]).float())
            probabilities: list[float] = logits.softmax(-1)[0].tolist()
        return probabilities
