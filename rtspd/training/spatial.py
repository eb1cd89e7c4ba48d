"""What is learned ahead of the covariance estimate: prototypes and spatial reduction."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from rtspd.arrays import Array, Tensors
from rtspd.decoders.recipe import Recipe
from rtspd.engine.epochs import unit_power
from rtspd.geometry.reduction import principal_components


def fit_prototypes(recipe: Recipe, epochs: Array, labels: Sequence[str | None]) -> Tensors:
    """Each class's mean response in (k, bands, n, features) epochs, through xDAWN if asked."""
    scaled = np.array([unit_power(epoch) for epoch in epochs])
    scaled -= scaled.mean(axis=2, keepdims=True)
    # A blink is a hundred times a P300, so each epoch counts by the inverse of its power.
    weights = 1 / scaled.var(axis=2).mean(axis=(1, 2))
    responses = [
        np.average(scaled, axis=0, weights=weights * [label == each for each in labels])
        for label in sorted(set(filter(None, labels)))
    ]
    noise = np.einsum("k,kbti,kbtj->bij", weights, scaled, scaled, optimize=True)
    size = min(recipe.reduction.size, scaled.shape[-1])
    if recipe.reduction.method != "xdawn":
        return {"prototypes": _standardised(np.concatenate(responses, axis=2))}

    filters = [
        np.stack([_xdawn(*band, size) for band in zip(response, noise, strict=True)])
        for response in responses
    ]
    sources = [response @ each for response, each in zip(responses, filters, strict=True)]
    prototypes = _standardised(np.concatenate(sources, axis=2))
    stacked = np.concatenate(filters, axis=2)
    if stacked.shape[2] >= stacked.shape[1]:  # As many filters as channels reduce nothing.
        return {"prototypes": prototypes}
    identity = np.eye(prototypes.shape[2])
    projection = [linalg.block_diag(np.linalg.qr(band).Q.T, identity) for band in stacked]
    return {"prototypes": prototypes, "projection": np.stack(projection)}


def _xdawn(response: Array, noise: Array, size: int) -> Array:
    """The filters that most raise a response over all the signal (Rivet et al., 2009)."""
    ridge = 1e-6 * np.trace(noise) / len(noise) * np.eye(len(noise))
    filters: Array = linalg.eigh(response.T @ response, noise + ridge)[1][:, : -size - 1 : -1]
    return filters


def _standardised(prototypes: Array) -> Array:
    return np.ascontiguousarray(prototypes / np.maximum(prototypes.std(1, keepdims=True), 1e-30))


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
