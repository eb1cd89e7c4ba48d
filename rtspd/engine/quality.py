"""A look at raw signal, for the person who is setting up. It needs no model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.channels import MICROVOLTS
from rtspd.engine.conditioning import Conditioner, Fault
from rtspd.engine.filters import FilterBank
from rtspd.engine.settings import FilterSettings

_BAND_HZ = (4.0, 35.0)
"""Quality is judged between drift and mains, where decoding happens."""
_PLAUSIBLE_UV = (0.2, 2000.0)
_NOISY_RATIO = 10.0
_STRONG_MAINS = 3.0


@dataclass(frozen=True)
class ChannelQuality:
    label: str
    state: Literal["ok"] | Fault
    rms: float
    """In the decoding band, in the signal's unit."""


@dataclass(frozen=True)
class SignalQuality:
    channels: list[ChannelQuality]
    mains_hz: float | None
    """50 or 60, where one of them stands out."""
    mains_ratio: float | None
    """Mains amplitude over that of the decoding band, on the median channel."""
    rank: int
    unit: str | None
    warnings: list[str]

    def as_dict(self) -> dict[str, Any]:
        # dataclasses.asdict copies deeply, which takes a third as long as the survey itself.
        return vars(self) | {"channels": [dict(vars(channel)) for channel in self.channels]}


def survey(
    samples: Array, channels: Sequence[str], sample_rate: float, unit: str | None = None
) -> SignalQuality:
    """Judge (n, channels) of raw signal, a second or more of it. Takes milliseconds."""
    raw = np.array(samples, dtype=np.float64, order="C")
    if len(raw) < 2:
        return SignalQuality([], None, None, 0, unit, ["There is too little signal to judge."])
    conditioner = Conditioner(len(channels), sample_rate, len(raw))
    conditioner.process(raw)
    states = dict(conditioner.faults(len(raw), 0).dead)

    low, high = _BAND_HZ[0], min(_BAND_HZ[1], 0.45 * sample_rate)
    settings = FilterSettings(bands=((low, high),) if high > low else (), order=8)
    filtered = FilterBank(settings, len(channels), sample_rate).process(raw)[0, len(raw) // 4 :]
    rms = filtered.std(axis=0)
    working = [index for index in range(len(channels)) if index not in states and rms[index] > 0]
    typical = float(np.median(rms[working])) if working else 0.0
    for index in range(len(channels)):
        if index not in states and not 0 < rms[index] <= _NOISY_RATIO * typical:
            states[index] = "noisy" if rms[index] > 0 else "flat"

    good = [index for index in working if index not in states]
    mains_hz, mains_ratio = _mains(raw[:, good], sample_rate, typical) if good else (None, None)
    rank = covariance_rank(np.atleast_2d(np.cov(filtered[:, good].T))) if good else 0
    warnings = _amplitude_warnings(typical, unit) if good else []
    if mains_hz and mains_ratio and mains_ratio > _STRONG_MAINS:
        warnings.append(
            f"Mains hum at {mains_hz:g} Hz is {mains_ratio:.0f} times the EEG. It lies outside the "
            "decoding band, but points to a poor ground or reference contact."
        )
    if rank < len(good) < len(filtered) // 4:
        warnings.append(
            f"{len(good)} working channels have rank {rank}: they are average-referenced, or some "
            "are bridged. Shrinkage copes with that."
        )
    report = [
        ChannelQuality(label, states.get(index, "ok"), float(rms[index]))
        for index, label in enumerate(channels)
    ]
    return SignalQuality(report, mains_hz, mains_ratio, rank, unit, warnings)


def covariance_rank(covariance: Array) -> int:
    """The rank of a covariance, taking float32 rounding in the samples for no signal."""
    values = np.linalg.eigvalsh(covariance)
    return int((values > 1e-9 * values[-1]).sum())


def _mains(raw: Array, sample_rate: float, eeg_rms: float) -> tuple[float | None, float | None]:
    length = min(len(raw), max(4, round(sample_rate)))
    seconds = raw[len(raw) % length :].reshape(-1, length, raw.shape[1])
    taper = np.hanning(length + 2)[1:-1, None]
    lines = np.fft.rfft((seconds - seconds.mean(axis=1, keepdims=True)) * taper, axis=1)
    power_by_bin = 2 * np.mean(abs(lines) ** 2, axis=0) / (length * np.sum(taper**2))
    frequencies, spectrum = (
        np.fft.rfftfreq(length, 1 / sample_rate),
        np.median(power_by_bin, axis=1),
    )
    power = {}
    for hz in (50.0, 60.0):
        line, near = abs(frequencies - hz) <= 1.5, abs(frequencies - hz) <= 8
        if line.any() and spectrum[line].max() > 4 * np.median(spectrum[near]):
            power[hz] = spectrum[line].sum()
    if not power:
        return None, None
    hz = max(power, key=power.__getitem__)
    return hz, float(np.sqrt(power[hz]) / eeg_rms)


def _amplitude_warnings(rms: float, unit: str | None) -> list[str]:
    if unit is None:
        return ["The unit is unknown. Decoding does not depend on it; channels.unit names it."]
    microvolts = rms * MICROVOLTS[unit]
    if _PLAUSIBLE_UV[0] <= microvolts <= _PLAUSIBLE_UV[1]:
        return []
    return [
        f"An amplitude of {microvolts:.2g} µV is implausible for EEG, so the unit is probably not "
        f"{unit}. Correct it with --set channels.unit=... or channels.scale=..."
    ]
