"""The figures in docs/dynamics.md: interval coverage, and the monitor's delay and false alarms.

python benchmarks/dynamics.py [--seeds 200] [--data FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np

from rtspd.dynamics import DynamicsModel, DynamicsMonitor, MonitorSettings, MonitorUpdate, fit
from rtspd.geometry.functions import expm, unvectorize
from rtspd.io.readers import ReadOptions, read_recording
from rtspd.io.recording import Recording

TRUTH = np.array([-0.167, -0.282, 0.413, 0.252, 0.212])  # Ding (2023), Table 4.1


def coverage(seeds: int) -> None:
    attractor = expm(unvectorize(np.random.default_rng(0).normal(0, 0.2**0.5, 55)))
    model = DynamicsModel(TRUTH[:3], TRUTH[3], TRUTH[4], attractor)
    runs = [model.simulate(300, seed)[-100:] for seed in range(seeds)]
    print(f"Simulated, {seeds} seeds: alpha 1, 2, 3, beta, sigma")
    own = [fit(series, 3) for series in runs]
    for name, fitted in {
        "true attractor": [fit(series, 3, attractor=attractor) for series in runs],
        "own mean": own,
        "own mean, debiased": [each.debiased for each in own],
    }.items():
        fits = [each.regression for each in fitted]
        low, high = np.array([each.intervals(0.95)[0] for each in fits]).transpose(2, 0, 1)
        print(f"  {name}: R2 {np.mean([each.r2 for each in fits]):.3f}")
        print("    estimate  ", np.mean([each.parameters[0] for each in fits], axis=0).round(3))
        print("    half-width", ((high - low) / 2).mean(axis=0).round(3))
        print("    coverage  ", ((low < TRUTH) & (high > TRUTH)).mean(axis=0).round(3))


def watch(recording: Recording, settings: MonitorSettings) -> list[MonitorUpdate]:
    monitor = DynamicsMonitor(settings, recording.channels, recording.sample_rate)
    return monitor.push(recording.samples)


def delay(data: Path) -> None:
    recording = read_recording(data / "seizure" / "scalp.csv", ReadOptions(sample_rate=100))
    for baseline_s in (60, 100):
        updates = watch(recording, MonitorSettings(baseline_s=baseline_s))
        events = [(round(each.time), each.event, each.outside) for each in updates if each.event]
        print(f"Seizure from 163 s, baseline of {baseline_s} s: {events}")


def false_alarms(data: Path) -> None:
    paths = sorted((data / "eegmmidb").glob("*.edf"))
    runs = [watch(read_recording(path), MonitorSettings()) for path in paths]
    minutes = sum(each.beta is not None for run in runs for each in run) / 60
    events = [each.outside for run in runs for each in run if each.event == "state_change"]
    print(f"No seizure, {len(runs)} recordings, {minutes:.0f} minutes watched: {events}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--data", type=Path, help="folder with seizure/ and eegmmidb/")
    arguments = parser.parse_args()
    coverage(arguments.seeds)
    if arguments.data:
        delay(arguments.data)
        false_alarms(arguments.data)
