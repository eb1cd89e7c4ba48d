"""From training windows to what a classifier is fitted to: reduced, and recentered run by run."""

from collections.abc import Sequence

import numpy as np

from rtspd.arrays import Array, Tensors
from rtspd.decoders.classifiers.base import Centred
from rtspd.decoders.recipe import Recipe
from rtspd.engine.estimators import Estimator
from rtspd.engine.logarithm import logarithms
from rtspd.engine.signal_check import Usable
from rtspd.geometry.functions import congruence, expm, invsqrtm, sqrtm
from rtspd.geometry.metrics import get_metric
from rtspd.geometry.reduction import principal_components
from rtspd.training.examples import Example

_MOST_BACKGROUND = 400
_OUTLIER = 3.0
"""A training window this many times further from its mean than the median one is an artifact."""


def centre(
    recipe: Recipe, estimator: Estimator, examples: Sequence[Example], classes: Sequence[str]
) -> tuple[Centred, Tensors]:
    """The centred windows, and the training reference with what goes with it."""
    kept, windows, tangents, means, spread, powers = [], [], [], [], [], []
    signal = recipe.classifier.reads_samples
    apart = recipe.recentering.mode == "running"
    for run in sorted({example.run * apart for example in examples}):
        own = [example for example in examples if example.run * apart == run]
        labelled = [example for example in own if example.label is not None]
        background = [example for example in own if example.label is None] or labelled
        matrices, levels = zip(*(estimator.estimate(e.moments) for e in background), strict=True)
        means.append(_mean(recipe, np.stack(matrices)))
        whitener, usual = invsqrtm(means[-1]), float(np.exp(np.mean(np.log(levels))))
        sample = background[:: 1 + len(examples) // _MOST_BACKGROUND]
        spread += [
            _powered(recipe, _whitened(e, estimator, whitener, signal), usual) for e in sample
        ]
        for example in labelled:
            window = _whitened(example, estimator, whitener, signal)
            kept.append(example)
            windows.append(_powered(recipe, window, usual))
            tangents.append(logarithms(window.matrix))
            powers.append(np.log(window.level / usual))

    squared = np.array([np.vdot(tangent, tangent).real for tangent in tangents])
    labels = np.array([classes.index(example.label or "") for example in kept])
    typical = {k: np.median(squared[labels == k]) for k in set(labels)}
    sound = np.flatnonzero(squared <= [_OUTLIER**2 * typical[k] for k in labels])
    labels = labels[sound]
    # A base model may have a class with no trials here. It is taken to lie at the mean.
    counts = np.maximum(np.bincount(labels, minlength=len(classes)), 1)
    n_trials = len({(kept[i].run, kept[i].trial) for i in sound})
    offsets = np.zeros((len(classes), *tangents[0].shape), tangents[0].dtype)
    for row, label in zip(sound, labels, strict=True):
        offsets[label] += tangents[row] / counts[label]
    tensors = {
        "reference": _mean(recipe, np.stack(means)),
        "scatter": np.array([max(np.median(squared), 1e-6)]),
        "class_offsets": offsets,
        "class_counts": counts.astype(float),
    }
    if recipe.covariance.relative_power:
        tensors["class_power"] = np.bincount(labels, np.take(powers, sound), len(classes)) / counts
    weights = n_trials / len(typical) / counts[labels]
    runs = len({example.run for example in kept})
    return Centred([windows[i] for i in sound], labels, weights, spread, runs), tensors


def _whitened(example: Example, estimator: Estimator, whitener: Array, signal: bool) -> Usable:
    matrix, level = estimator.estimate(example.moments)
    samples = example.window.samples if signal else None
    if samples is not None:
        projection = estimator.projection
        samples = samples @ (whitener if projection is None else projection.mT @ whitener)
    return Usable(np.ascontiguousarray(congruence(matrix, whitener)), level, samples, None)


def _powered(recipe: Recipe, window: Usable, usual_level: float) -> Usable:
    relative = recipe.covariance.relative_power
    return window.at_power(window.level / usual_level) if relative else window


def _mean(recipe: Recipe, matrices: Array) -> Array:
    """The mean that the running reference approaches, to within the scatter's own noise."""
    if recipe.recentering.metric != "affine-invariant":
        return get_metric(recipe.recentering.metric).mean(matrices)
    mean = expm(np.mean([logarithms(matrix) for matrix in matrices], axis=0))
    for _ in range(2):
        whitened = congruence(matrices, invsqrtm(mean))
        step = np.mean([logarithms(matrix) for matrix in whitened], axis=0)
        mean = congruence(expm(step), sqrtm(mean))
    return mean


def fit_projection(recipe: Recipe, covariance: Array, rows: list[int] | None = None) -> Tensors:
    """These `rows` of a (bands, features, features) mean, or its principal components if asked."""
    if rows:
        return {"projection": np.tile(np.eye(covariance.shape[-1])[rows], (len(covariance), 1, 1))}
    if recipe.reduction.method != "pca":
        return {}
    # A signal and its Hilbert transform must be reduced alike to remain a pair.
    copies = 1 if recipe.covariance.analytic == "off" else 2
    n = covariance.shape[-1] // copies
    size = min(recipe.reduction.size, n)
    components = [principal_components(band[:n, :n], size) for band in covariance]
    return {"projection": np.stack([np.kron(np.eye(copies), band) for band in components])}


def embed(recipe: Recipe, tensors: Tensors, data: Centred) -> tuple[Array, Array]:
    """The features and the gate's distance of each window, by the recipe's classifier."""
    # Centred windows have been through the projection already.
    rest = {name: tensor for name, tensor in tensors.items() if name != "projection"}
    return data.through(recipe.classifier.cpu_backend(recipe, rest))
