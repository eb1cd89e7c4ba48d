import functools

import numpy as np

from rtspd.io.readers import ReadOptions, read_recording
from rtspd.io.recording import Recording

RATE = 100
SEIZURE_ONSET_S = 163


@functools.cache
def seizure_recording(data):
    return read_recording(data / "seizure" / "scalp.csv", ReadOptions(sample_rate=RATE))


def noise(seconds, channels=6, seed=0):
    """A stationary signal of correlated channels."""
    mixing = np.eye(channels) + 0.3 * np.random.default_rng(0).standard_normal((channels, channels))
    return 10 * np.random.default_rng(seed).standard_normal((seconds * RATE, channels)) @ mixing


def labels(samples):
    return tuple(f"E{index + 1}" for index in range(samples.shape[1]))


def as_recording(samples, timestamps=None, **fields):
    if timestamps is None:
        timestamps = np.arange(len(samples)) / RATE
    return Recording(samples, timestamps, labels(samples), RATE, **fields)
