"""Training and scoring with no stream: on trials that are already cut, and on matrices."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtspd.arrays import Array, real_numbers
from rtspd.decoders.recipe import Recipe
from rtspd.decoders.threads import use_one_blas_thread
from rtspd.engine.covariance import checked_moments
from rtspd.engine.frontend import build_frontend
from rtspd.engine.intake import Intake
from rtspd.engine.prediction import Prediction
from rtspd.engine.window import Window
from rtspd.errors import InputError
from rtspd.registry.manifest import Manifest, Provenance
from rtspd.registry.model import Model
from rtspd.settings import validate
from rtspd.training.evaluation import Control, Evaluation
from rtspd.training.examples import Example, is_sound, steps_back_s
from rtspd.training.fitting import Progress, fit_and_score
from rtspd.training.folds import TrialKey
from rtspd.training.plan import fit_window, tune_to_classes
from rtspd.training.replay import Answer
from rtspd.training.scoring import score
from rtspd.version import __version__

DEFAULT_OBSERVATIONS = 100


def train_on_matrices(
    matrices: ArrayLike,
    labels: Sequence[str],
    recipe: Recipe,
    *,
    observations: int = DEFAULT_OBSERVATIONS,
    sources: Sequence[str] = (),
    progress: Progress | None = None,
) -> Model:
    """Train on (k, n, n) covariance or connectivity matrices.

    `observations` is how many samples or volumes lie behind each, which OAS shrinkage needs.
    """
    batch = real_numbers(matrices, "Matrices")
    if batch.ndim != 3:
        raise InputError(f"Matrices must be (k, n, n), but are {batch.shape}.")
    recipe = recipe.updated({"paradigm": "matrices", "filters": {"bands": []}})
    n = batch.shape[-1]
    regions = [str(number + 1) for number in range(n)]
    manifest = _manifest(recipe, regions, observations / recipe.window_s, labels, sources)
    windows = [[Window(0.0, each)] for each in checked_moments(batch, (1, n, n), observations)]
    return _train(
        manifest, windows, labels, lambda model, rows: matrix_logits(model, batch[rows]), progress
    )


def train_on_trials(
    trials: Array,
    labels: Sequence[str],
    recipe: Recipe,
    channels: Sequence[str],
    sample_rate: float,
) -> Model:
    """Train on raw (k, time, channels) trials. Each is filtered on its own, and used whole."""
    duration_s = trials.shape[1] / sample_rate
    start = 0.0 if recipe.paradigm == "p300" else recipe.trial_s[0]
    recipe = recipe.updated({"trial_s": (start, start + duration_s)})
    recipe = fit_window(tune_to_classes(recipe, sorted(set(labels))), [])
    manifest = _manifest(recipe, channels, sample_rate, labels, ())
    intake = Intake(len(channels), range(len(channels)), sample_rate, sample_rate)
    frontend = build_frontend(recipe, intake)
    windows = [
        [frontend.last_window(part) for part in _parts(recipe, trial, sample_rate)]
        for trial in trials
    ]
    if not (recipe.classifier.reads_samples or recipe.paradigm == "p300"):
        windows = [[replace(window, samples=None) for window in own] for own in windows]
    return _train(manifest, windows, labels, lambda model, rows: trial_logits(model, trials[rows]))


def matrix_logits(model: Model, matrices: Array) -> list[Array]:
    """For each matrix, its (1, classes) logits, or (0, classes) if it has no answer."""
    return [_logits(model, [each]) for each in model.predictor().from_covariances(matrices)]


def trial_logits(model: Model, trials: Array) -> list[Array]:
    """For each raw (time, channels) trial, the (windows, classes) logits of those answered."""
    predictor = model.predictor()
    return [
        _logits(model, predictor.from_samples(_parts(model.recipe, trial, model.sample_rate)))
        for trial in trials
    ]


def evaluate_matrices(model: Model, matrices: Array, labels: Sequence[str]) -> Evaluation:
    model.manifest.cues({label: label for label in labels})
    logits = matrix_logits(model, matrices)
    answers = [Answer(model.classes.index(a), b) for a, b in zip(labels, logits, strict=True)]
    scores = score(answers, len(model.classes), "each matrix against the training reference")
    return Evaluation(model.classes, scores, Control(), answers)


def _parts(recipe: Recipe, trial: Array, sample_rate: float) -> list[Array]:
    """The trial up to the end of each of its windows."""
    backs_s = steps_back_s(recipe.window_s, len(trial) / sample_rate)
    return [trial[: len(trial) - math.floor(back_s * sample_rate)] for back_s in backs_s]


def _logits(model: Model, predictions: Sequence[Prediction]) -> Array:
    rows = [list(each.probabilities.values()) for each in predictions if each.probabilities]
    return np.log(np.maximum(rows, 1e-300)).reshape(-1, len(model.classes))


def _manifest(
    recipe: Recipe,
    channels: Sequence[str],
    sample_rate: float,
    labels: Sequence[str],
    sources: Sequence[str],
) -> Manifest:
    if len(set(labels)) < 2:
        raise InputError("Training needs two classes or more, and the labels hold fewer.")
    fields = {
        "recipe": recipe,
        "channels": channels,
        "sample_rate": sample_rate,
        "classes": sorted(set(labels)),
        "provenance": Provenance(rtspd_version=__version__, sources=tuple(sources)),
    }
    return validate(Manifest, fields, "model")


def _train(
    manifest: Manifest,
    windows: Sequence[Sequence[Window]],
    labels: Sequence[str],
    logits_of: Callable[[Model, list[int]], list[Array]],
    progress: Progress | None = None,
) -> Model:
    if len(windows) != len(labels):
        raise InputError(f"There are {len(labels)} labels for {len(windows)} items. Give one each.")
    use_one_blas_thread()
    examples = [
        Example(window, 0, row, labels[row])
        for row, own in enumerate(windows)
        for window in own
        if is_sound(window, manifest.recipe, len(manifest.channels))
    ]

    def examine(model: Model, held_out: set[TrialKey]) -> list[Answer]:
        rows = sorted(row for _, row in held_out)
        answers = zip(rows, logits_of(model, rows), strict=True)
        return [Answer(manifest.classes.index(labels[row]), logits) for row, logits in answers]

    cued = {(0, row): label for row, label in enumerate(labels)}
    return fit_and_score(manifest, examples, cued, examine, progress=progress)
