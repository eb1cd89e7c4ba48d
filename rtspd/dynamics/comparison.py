"""How much fitted models differ (Ding, 2023, section 5.3), and maps of such differences."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.dynamics.fitting import Fit
from rtspd.errors import InputError


class Embedding(NamedTuple):
    """Points in the plane whose distances imitate given ones."""

    points: Array
    """(k, 2)."""
    stress: float
    """The relative error of those distances: 0 is a faithful map."""


def dissimilarity(fits: Sequence[Fit]) -> Array:
    """Mahalanobis distances (k, k) between the fits' parameters.

    Each is the average of two: one under either fit's asymptotic covariance.
    """
    kinds = {(each.model.geometry, each.regression.parameters.shape) for each in fits}
    if len(kinds) != 1:
        raise InputError(
            "Fits can be compared only if they share their geometry, lags and kind of "
            "coefficients, and if diagonal their dimensions too. Fit them with the same settings."
        )
    parameters = np.array([each.regression.parameters for each in fits])
    information = np.array([each.regression.information for each in fits])
    gaps = parameters[:, None] - parameters
    one_way = np.sqrt(np.einsum("abgi,bgij,abgj->ab", gaps, information, gaps))
    both_ways: Array = (one_way + one_way.T) / 2
    return both_ways


def embed(distances: Array) -> Embedding:
    """Classical multidimensional scaling of `distances` (k, k)."""
    centring = np.eye(len(distances)) - 1 / len(distances)
    values, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    leading = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1][:, :2]
    points = np.pad(leading, ((0, 0), (0, 2 - leading.shape[1])))
    points *= np.where(points[0] > 0, -1, 1)  # an eigenvector's sign is arbitrary
    error = np.linalg.norm(np.linalg.norm(points[:, None] - points, axis=-1) - distances)
    return Embedding(points, float(error / np.linalg.norm(distances)) if distances.any() else 0.0)
