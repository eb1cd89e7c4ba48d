"""SSVEP: which frequency, if any, stands out of the background. It needs no markers."""

import math
from collections import deque
from typing import Any

import numpy as np

from rtspd.arrays import Array, Tensors
from rtspd.engine.settings import EvidenceSettings
from rtspd.paradigms.layouts import START, WANT
from rtspd.paradigms.selection.base import Selector, Setup
from rtspd.paradigms.selection.response import beliefs

_HARMONICS = np.array([0.4, 0.2, 0.1])
"""The power to be expected of the response at each, in a channel and relative to the noise."""
_OFFSETS_HZ = np.array([0.0, -1.5, -1.0, 1.0, 1.5])
"""A frequency, and the neighbours that show the background at it."""
# These are in windows' worth of signal.
_WHITE_WORTH, _BACKGROUND_MEMORY = 30.0, 120.0
_PRIOR_WORTH, _SHARED_WORTH, _RESPONSE_MEMORY = 6.0, 2.0, 30.0
_SURE, _IN_USE_S = 0.9, 15.0
"""A window is learned from at this belief, and for this long after a decision."""
_RELEASED, _RELEASE_S = 0.2, 1.0
"""A look has ended once the belief in its target has been this low for this long."""
_CUED_S = (1.0, 5.0)
"""When after a `want:` marker the person is taken to look at its target."""


class SteadySelector(Selector):
    """Tests, for each target, whether its harmonics hold a response besides the background.

    With no markers the phase is unknown, so the response at a harmonic is a complex Gaussian
    vector over the channels. Its covariance starts out even, and becomes the person's own.
    One look gives one decision: the same target comes again after looking away, or after `start`.
    """

    def __init__(self, setup: Setup, evidence: EvidenceSettings, top_hz: float) -> None:
        super().__init__(setup, evidence)
        n, rate = len(setup.channels), setup.sample_rate
        self._hop_s, self._n_hops = setup.hop / rate, round(setup.window / setup.hop)
        self._window_s = self._n_hops * self._hop_s
        harmonics = np.outer(setup.layout.frequencies, np.arange(1, len(_HARMONICS) + 1))
        self._hz = harmonics[..., None] + _OFFSETS_HZ
        self._in_band = harmonics <= top_hz
        self._unlit = (
            abs(self._hz[..., None] - harmonics.ravel()).min(axis=-1) > 0.75 / self._window_s
        )
        self._prior = _HARMONICS[:, None, None] * np.eye(n) * 8 / max(n, 4)
        self._waves = np.exp(-2j * np.pi * self._hz[..., None] * np.arange(setup.hop) / rate)
        self._phase = np.zeros_like(self._hz)
        self._hops: deque[tuple[float, Array, float]] = deque(maxlen=self._n_hops)
        """The window, a hop at a time: when it ended, its spectrum, and its weight."""

        self._background = np.zeros((*harmonics.shape, n, n))
        self._background_worth = np.zeros((*harmonics.shape, 1, 1))
        self._response = np.zeros((*harmonics.shape, n, n), dtype=complex)
        self._response_worth = np.zeros(len(harmonics))
        self._prepare()

        self._since = self._decided_at = -math.inf
        self._leader, self._led_s = -1, 0.0
        self._chosen, self._away_s = -1, 0.0
        self._cue: tuple[int | None, float] | None = None
        self._cue_taught = self._uncounted_choice = False

    def state(self) -> Tensors:
        return {
            "response.power": np.stack([self._response.real, self._response.imag]),
            "response.worth": self._response_worth.copy(),
        }

    def _know(self, state: Tensors) -> None:
        real, imaginary = state["response.power"]
        self._response = real + 1j * imaginary
        self._response_worth = abs(state["response.worth"])
        self._prepare()

    def report(self) -> dict[str, Any]:
        return {"learned_s": round(self._window_s * self._response_worth.sum())}

    def _prepare(self) -> None:
        """Turn what has been learned into the terms of the test."""
        white, worth = np.eye(self._prior.shape[-1]), self._response_worth[:, None, None, None]
        noise = (self._background + _WHITE_WORTH * white) / (self._background_worth + _WHITE_WORTH)
        # All frequencies come from much the same place, so each also learns from the others.
        shared = self._response.real.sum(axis=0) + _PRIOR_WORTH * self._prior
        shared /= worth.sum() + _PRIOR_WORTH
        self._signal = (self._response + _SHARED_WORTH * shared) / (worth + _SHARED_WORTH)
        self._signal *= self._in_band[..., None, None]
        self._inverse = np.linalg.inv(noise + self._signal)
        self._contrast = np.linalg.inv(noise) - self._inverse
        self._cost = np.linalg.slogdet(noise + self._signal)[1] - np.linalg.slogdet(noise)[1]

    def _follow(self, marker: str, time: float) -> None:
        if marker.startswith(WANT):
            self._cue, self._cue_taught = (self._target_of(marker), time), False
        elif marker == START:
            self._since, self._chosen = time, -1
        else:
            self._cue, self._since = None, min(self._since, self._time)

    def _judge(self) -> tuple[Array, int | None]:
        self._spectrum, self._whole = self._transform()
        lines = self._spectrum[:, :, 0]
        excess = np.einsum("thi,thij,thj->th", lines.conj(), self._contrast, lines).real
        self._belief = beliefs(np.append(np.sum(excess - self._cost, axis=1), 0.0))
        return self._belief, self._decide(self._belief)

    def _transform(self) -> tuple[Array, bool]:
        """The window's (targets, harmonics, offsets, channels), and whether it is all there."""
        _, values, weights = self._held.where(slice(-self.setup.hop, None))
        # Counting samples, and not reading stamps, keeps their jitter out of the phase.
        if self._hops and abs(self._time - self._hops[-1][0] - self._hop_s) > 2 * self._hop_s:
            self._hops.clear()
        while self._hops and self._hops[0][0] <= self._since:
            self._hops.popleft()
        self._phase = (self._phase + self._hz * self._hop_s) % 1
        waves = self._waves * np.exp(-2j * np.pi * self._phase)[..., None]
        self._hops.append((self._time, waves @ (values * weights[:, None]), weights.sum()))
        _, spectra, totals = zip(*self._hops, strict=True)
        return sum(spectra) / np.sqrt(sum(totals)), len(spectra) == self._n_hops

    def _decide(self, belief: Array) -> int | None:
        if self._chosen >= 0:
            self._away_s = self._away_s + self._hop_s if belief[self._chosen] < _RELEASED else 0.0
            if self._away_s >= _RELEASE_S and self._whole:
                self._chosen = -1
        leader = int(belief.argmax()) if belief.max() >= self.evidence.threshold else -1
        self._led_s = self._led_s + self._hop_s if leader == self._leader else 0.0
        self._leader = leader
        resting = 0 <= self._time - self._decided_at < self.evidence.refractory_s
        waiting = resting or self._led_s < self.evidence.dwell_s - 1e-9
        if leader in (-1, self._chosen) or waiting:
            return None
        self._chosen, self._away_s, self._uncounted_choice = leader, 0.0, True
        self._decided_at = self._time
        return leader

    def _learn(self) -> None:
        if not self._whole:
            return
        share = 1 / self._n_hops
        weights = (share * self._unlit)[..., None]
        worth = weights.sum(axis=2, keepdims=True)
        kept = 1 - worth / _BACKGROUND_MEMORY
        power = ((weights * self._spectrum).mT @ self._spectrum.conj()).real
        self._background = kept * self._background + power
        self._background_worth = kept * self._background_worth + worth
        if (target := self._looked_at()) is not None:
            signal, inverse = self._signal[target], self._inverse[target]
            estimate = signal @ inverse @ self._spectrum[target, :, 0, :, None]
            power = estimate @ estimate.conj().mT + signal - signal @ inverse @ signal
            fade = 1 - share / _RESPONSE_MEMORY
            self._response[target] = fade * self._response[target] + share * power
            self._response_worth[target] = fade * self._response_worth[target] + share
        self._prepare()

    def _looked_at(self) -> int | None:
        """The target that this window is to teach, if any."""
        if self._cue and self._time <= self._cue[1] + _CUED_S[1]:
            target, time = self._cue
            if target is None or self._time - self._window_s < time + _CUED_S[0]:
                return None
            self.lessons[target] += not self._cue_taught
            self._cue_taught = True
            return target
        # Rest too makes a target probable now and then, so a decision must show that this is use.
        in_use = self._chosen >= 0 or 0 <= self._time - self._decided_at < _IN_USE_S
        if not (self.setup.settings.adapt and in_use and self._belief.max() >= _SURE):
            return None
        target = int(self._belief.argmax())
        self.lessons[target] += self._uncounted_choice
        self._uncounted_choice = False
        return target
