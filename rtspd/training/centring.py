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
    kept, windows, tangents, means, spread = [], [], [], [], []
    signal = recipe.classifier.reads_samples
    apart = recipe.recentering.mode == "running"
    for run in sorted({example.run * apart for example in examples}):
        own = [example for example in examples if example.run * apart == run]
        labelled = [example for example in own if example.label is not None]
        background = [example for example in own if example.label is None] or labelled
        mean = _mean(recipe, np.stack([estimator.estimate(e.moments)[0] for e in background]))
        means.append(mean)
        whitener = invsqrtm(mean)
        sample = background[:: 1 + len(examples) // _MOST_BACKGROUND]
        spread += [_whitened(example, estimator, whitener, signal) for example in sample]
        for example in labelled:
            window = _whitened(example, estimator, whitener, signal)
            kept.append(example)
            windows.append(window)
            tangents.append(logarithms(window.matrix))

    squared = np.array([np.vdot(tangent, tangent).real for tangent in tangents])
    labels = np.array([classes.index(example.label or "") for example in kept])
    typical = np.array([np.median(squared[labels == k]) for k in range(len(classes))])
    sound = np.flatnonzero(squared <= _OUTLIER**2 * typical[labels])
    labels = labels[sound]
    counts = np.bincount(labels, minlength=len(classes))
    n_trials = len({(kept[i].run, kept[i].trial) for i in sound})
    offsets = np.stack(
        [sum(tangents[i] for i in sound[labels == k]) / counts[k] for k in range(len(classes))]
    )
    tensors = {
        "reference": _mean(recipe, np.stack(means)),
        "scatter": np.array([max(np.median(squared), 1e-6)]),
        "class_offsets": offsets,
        "class_counts": counts.astype(float),
    }
    weights = n_trials / len(classes) / counts[labels]
    return Centred([windows[i] for i in sound], labels, weights, spread), tensors


def _whitened(example: Example, estimator: Estimator, whitener: Array, signal: bool) -> Usable:
    matrix, level = estimator.estimate(example.moments)
    samples = example.window.samples if signal else None
    if samples is not None:
        projection = estimator.projection
        samples = samples @ (whitener if projection is None else projection.mT @ whitener)
    return Usable(np.ascontiguousarray(congruence(matrix, whitener)), level, samples, None)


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


def fit_projection(recipe: Recipe, covariance: Array) -> Tensors:
    """The principal components of a (bands, features, features) mean, if the recipe asks."""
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
