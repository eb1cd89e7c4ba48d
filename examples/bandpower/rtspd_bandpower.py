"""A classifier from another package: linear discriminant analysis of each channel's log power.

pip install ./examples/bandpower
rtspd train run1.edf run2.edf --name alice --set classifier.kind=bandpower
"""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from pydantic import Field

from rtspd import Recipe
from rtspd.decoders.classifiers import Backend, Centred, Classifier, Outline, Shapes, Usable

Tensors = Mapping[str, np.ndarray]


class LogPower(Backend):
    """Turns a window into features. This runs at every hop."""

    def __init__(self, centre: np.ndarray) -> None:
        self._centre = centre

    def recenter(self, whitener: np.ndarray) -> None:
        self._whitener = whitener

    def embed(self, window: Usable) -> tuple[np.ndarray, float]:
        power = ((self._whitener @ window.matrix) * self._whitener).sum(axis=-1)
        features = (np.log(power) - self._centre).ravel()
        return features, float(np.linalg.norm(features))


class BandPower(Classifier):
    kind: Literal["bandpower"]
    ridge: float = Field(0.1, gt=0)
    """Added to the features' covariance, as a share of their mean variance."""

    def fit(self, model: Outline, data: Centred) -> dict[str, np.ndarray]:
        centre = np.log(np.diagonal(data.matrices, axis1=-2, axis2=-1)).mean(axis=0)
        features, _ = data.through(LogPower(centre))
        classes = range(len(model.classes))
        means = np.stack([features[data.labels == k].mean(axis=0) for k in classes])
        within = np.atleast_2d(np.cov((features - means[data.labels]).T))
        within += self.ridge * within.diagonal().mean() * np.eye(len(within))
        weight = np.linalg.solve(within, means.T).T
        return {"centre": centre, "head.weight": weight, "head.bias": -(weight * means).sum(1) / 2}

    def shapes(self, tensors: Tensors, bands: int, n: int, n_classes: int) -> Shapes:
        return {"centre": (bands, n)}

    def cpu_backend(self, recipe: Recipe, tensors: Tensors) -> Backend:
        return LogPower(tensors["centre"])
