"""What anatomy says about a decoder before any trial does.

A few dozen trials cannot find the motor cortex among 64 channels, so an SPDNet is told where to
start looking. Trials can still overrule all of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtspd.arrays import Array
from rtspd.decoders.classifiers.base import Outline
from rtspd.decoders.classifiers.spdnet.classifier import SPDNetClassifier
from rtspd.decoders.head import Prior
from rtspd.engine.channels import position
from rtspd.engine.filters import feature_shape
from rtspd.paradigms import paradigm_of

_REACH = 2.1
"""In steps of the 10-10 grid: how fast a site's weight falls with its distance from the focus."""
_COUPLING = 3.0
"""The same for a covariance, with the distance between its two sites."""
_LEAST_WEIGHT = 0.05


@dataclass(frozen=True)
class HeadPrior:
    """Favours covariances near the focus, between neighbours, and that differ between sides."""

    scale: Array
    mirrored: Array
    """The index of each feature's counterpart on the other side of the head."""
    symmetric: float

    def __call__(self, features: Array) -> Array:
        counterpart = features[..., self.mirrored]
        both, lateral = (features + counterpart) / 2, (features - counterpart) / 2
        return np.asarray(self.scale * (lateral + self.symmetric * both))


class SitePrior:
    """The rows of a matrix, ranked by how near their sites lie to the `focus` sites."""

    def __init__(self, labels: Sequence[str], settings: SPDNetClassifier, bands: int) -> None:
        self._labels, self.settings, self._bands = labels, settings, bands
        focus = settings.focus
        self._places = np.array([position(label) or (np.nan, np.nan) for label in labels])
        centres = np.array([position(label) or (np.nan, np.nan) for label in focus]).reshape(-1, 2)
        distances = np.linalg.norm(self._places[:, None] - centres, axis=-1)
        self.distance = np.fmin.reduce(distances, axis=1, initial=np.inf)
        self.order = np.argsort(self.distance, kind="stable")

    @property
    def applies(self) -> bool:
        """Whether the labels are sites. A cap labelled A1 to D32 has a C3 too, but not that one."""
        return bool(np.isfinite(self.distance).mean() > 0.6)

    def of_rows(self, rows: Sequence[int]) -> "SitePrior":
        return SitePrior([self._labels[row] for row in rows], self.settings, self._bands)

    def head_prior(self) -> HeadPrior:
        """For the vectorised logarithm of as many of the nearest rows as the BiMaps keep."""
        rows, bands = self.order[: min(self.settings.sizes)], self._bands
        size = len(rows)
        places, distance = self._places[rows], self.distance[rows]
        near = np.exp((distance[0] ** 2 - distance**2) / (2 * _REACH**2))
        apart = np.nan_to_num(np.linalg.norm(places[:, None] - places, axis=-1))
        weight = np.outer(near, near) * np.exp(-(apart**2) / (2 * _COUPLING**2))

        upper = np.triu_indices(size)
        index = np.zeros((size, size), dtype=int)
        index[upper] = index.T[upper] = np.arange(len(upper[0]))
        across = self._across(rows.tolist())
        mirrored = index[np.ix_(across, across)][upper]
        scale = np.maximum(np.maximum(weight[upper], weight[upper][mirrored]), _LEAST_WEIGHT)
        starts = np.arange(bands)[:, None] * len(scale)
        return HeadPrior(
            np.tile(scale, bands), (starts + mirrored).ravel(), self.settings.symmetric
        )

    def _across(self, rows: list[int]) -> list[int]:
        """Where among `rows` each one's mirror image is; its own place if it has none."""
        # A label recurs for each delayed copy of its channel, and copies pair up in order.
        keys = [(*self._places[row], self._labels[:row].count(self._labels[row])) for row in rows]
        places = {key: at for at, key in enumerate(keys)}
        return [places.get((-x, y, copy), at) for at, (x, y, copy) in enumerate(keys)]


def site_prior(manifest: Outline) -> SitePrior | None:
    """The prior of a model's SPDNet, where it has a focus and its matrices' rows are sites."""
    prior, rows = _prior_of_all_rows(manifest), nearest_rows(manifest)
    return prior.of_rows(rows) if prior and rows else prior


def nearest_rows(manifest: Outline) -> list[int] | None:
    """The rows that `nearest` keeps, if it leaves any out."""
    prior = _prior_of_all_rows(manifest)
    if prior is None or manifest.recipe.covariance.analytic != "off":
        return None
    rows = sorted(prior.order[: prior.settings.nearest].tolist())
    return rows if len(rows) < len(prior.order) else None


def _prior_of_all_rows(manifest: Outline) -> SitePrior | None:
    recipe = manifest.recipe
    mixed = not paradigm_of(recipe).plain_windows or recipe.reduction.method == "pca"
    if not isinstance(recipe.classifier, SPDNetClassifier) or mixed:
        return None
    bands, n = feature_shape(recipe, len(manifest.channels))
    prior = SitePrior(manifest.channels * (n // len(manifest.channels)), recipe.classifier, bands)
    return prior if prior.applies else None


def head_prior(manifest: Outline) -> Prior:
    if sites := site_prior(manifest):
        return sites.head_prior()
    return np.asarray
