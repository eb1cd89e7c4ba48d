"""The six accuracy tasks through `rtspd evaluate`'s causal path, beside pyRiemann."""

import argparse
import re
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from pyriemann.estimation import BlockCovariances, Covariances, ERPCovariances
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.mean import mean_riemann
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from benchmarks.tasks import HOP_S, Task, recording, tasks
from rtspd.arrays import Array
from rtspd.cli.output import print_table
from rtspd.decoders.recipe import load_recipe
from rtspd.registry.model import Model
from rtspd.training.evaluation import evaluate
from rtspd.training.fitting import train
from rtspd.training.replay import Answer
from rtspd.training.scoring import score

_PEER_BANDS = {"ssvep": [(12.5, 13.5), (16.5, 17.5), (20.5, 21.5)], "p300": [(1, 30)]}
_VARIANTS: dict[str, dict[str, Any]] = {
    "rtspd": {},
    "recentering off": {"settings": {"recentering": {"mode": "off"}}},
    "--learn": {"learn": True},
}
_BANDS = {"four bands": None, "two bands": [(8, 13), (13, 30)], "one band": [(8, 30)]}
"""The recipe's own come first."""


def train_for(
    task: Task, paths: Sequence[Path], recipe: str | None = None, **changes: Any
) -> Model:
    if task.recipe == "motor-imagery":
        changes["hop_s"] = HOP_S
    method = load_recipe(recipe or task.recipe, {"trial_s": task.trial_s, **changes})
    return train([recording(path) for path in paths], method, task.events)


def task_score(task: Task, answers: Sequence[Answer]) -> float:
    return float(getattr(score(answers, len(task.events), ""), task.metric))


def ours(task: Task, recipe: str | None, variants: Sequence[Mapping[str, Any]]) -> list[float]:
    """The task's score under each set of `evaluate` arguments."""
    results = by_file(task, recipe, variants)
    return [task_score(task, list(chain(*each.values()))) for each in results]


def by_file(
    task: Task, recipe: str | None, variants: Sequence[Mapping[str, Any]], **changes: Any
) -> list[dict[Path, list[Answer]]]:
    """For each variant, the answers to each test file."""
    results: list[dict[Path, list[Answer]]] = [{} for _ in variants]
    for training, testing in task.splits:
        model = train_for(task, training, recipe, **changes)
        for answers, variant in zip(results, variants, strict=True):
            for path in testing:
                answers[path] = evaluate(model, [recording(path)], **variant).answers
    return results


def choose_bands() -> None:
    """Score each person with the bands that do best on all the other people of all the tasks."""
    imagery = [task for task in tasks() if task.recipe == "motor-imagery"]
    results = {}
    for name, bands in _BANDS.items():
        changes = {"filters": {"bands": bands}} if bands else {}
        for task in imagery:
            [results[name, task.name]] = by_file(task, None, [{}], **changes)
            print(name, task.name, f"{task_score(task, _of(results[name, task.name])):.3f}")

    @cache
    def best_without(person: str) -> str:
        def total(name: str) -> float:
            others = ((task, _of(results[name, task.name], person)) for task in imagery)
            return sum(task_score(task, answers) for task, answers in others if answers)

        return max(_BANDS, key=total)

    rows = []
    for task in imagery:
        fixed = [task_score(task, _of(results[name, task.name])) for name in _BANDS]
        paths = results["four bands", task.name]
        chosen = {path: results[best_without(_person(path)), task.name][path] for path in paths}
        rows.append([task.name, *(f"{x:.3f}" for x in (*fixed, task_score(task, _of(chosen))))])
    print_table(["task", *_BANDS, "chosen on other people"], rows)


def _person(path: Path) -> str:
    return re.split(r"R\d|-", path.name)[0]


def _of(answers: Mapping[Path, list[Answer]], without: str = "") -> list[Answer]:
    return [each for path, own in answers.items() if _person(path) != without for each in own]


def peer_trials(task: Task, path: Path) -> tuple[Array, Array]:
    """Causally filtered (trials, bands x channels, times), and their class indices."""
    run = recording(path)
    eeg = [i for i, name in enumerate(run.channels) if name not in run.auxiliary]
    raw, rate = run.samples[:, eeg] - run.samples[0, eeg], run.sample_rate
    order = 2 if task.name == "ssvep" else 4  # Narrow bands of order 4 ring for too long.
    filtered = np.vstack(
        [
            signal.sosfilt(signal.butter(order, band, "bandpass", fs=rate, output="sos"), raw.T)
            for band in _PEER_BANDS.get(task.name, [(8, 30)])
        ]
    )
    start, stop = (round(seconds * rate) for seconds in task.trial_s)
    cues = [
        (int(np.argmin(abs(run.timestamps - time))), list(task.events).index(label))
        for time, label in run.markers
        if label in task.events
    ]
    cues = [(onset, label) for onset, label in cues if onset + stop <= len(raw)]
    trials = [filtered[:, onset + start : onset + stop] for onset, _ in cues]
    return np.array(trials), np.array([label for _, label in cues])


def peer(task: Task, *, hindsight: bool) -> float:
    """OAS, tangent space and logistic regression. Hindsight recenters on a whole file."""
    answers = []
    for training, testing in task.splits:
        runs = [peer_trials(task, path) for path in (*training, *testing)]
        known = slice(len(training))
        trials, labels = (np.concatenate(part) for part in zip(*runs[known], strict=True))
        estimator = {
            "ssvep": BlockCovariances(trials.shape[1] // 3, estimator="oas"),
            "p300": ERPCovariances(estimator="oas"),
        }.get(task.name, Covariances("oas"))
        estimator.fit(trials, labels)
        matrices = [estimator.transform(each) for each, _ in runs]
        if hindsight:
            whiteners = [invsqrtm(mean_riemann(each)) for each in matrices]
            matrices = [w @ each @ w for w, each in zip(whiteners, matrices, strict=True)]
        classifier = make_pipeline(TangentSpace(), LogisticRegression(max_iter=1000))
        classifier.fit(np.concatenate(matrices[known]), labels)
        for each, (_, truth) in list(zip(matrices, runs, strict=True))[len(training) :]:
            answers += map(Answer, truth, classifier.predict_log_proba(each)[:, None])
    return task_score(task, answers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", help="by default, all six")
    parser.add_argument("--recipe", help="in place of each task's own")
    parser.add_argument("--variants", action="store_true", help="also recentering off, and --learn")
    parser.add_argument("--choose", action="store_true", help="choose the bands on other people")
    arguments = parser.parse_args()
    if arguments.choose:
        choose_bands()
        return
    names = list(_VARIANTS) if arguments.variants else ["rtspd"]
    variants = [_VARIANTS[name] for name in names]
    rows = {
        task.name: [
            *ours(task, arguments.recipe, variants),
            peer(task, hindsight=False),
            peer(task, hindsight=True),
        ]
        for task in tasks()
        if task.name in (arguments.tasks or [task.name])
    }
    rows["mean"] = list(np.mean(list(rows.values()), axis=0))
    print_table(
        ["task", *names, "peer deployed", "peer hindsight"],
        [[name, *(f"{value:.3f}" for value in values)] for name, values in rows.items()],
    )


if __name__ == "__main__":
    main()
