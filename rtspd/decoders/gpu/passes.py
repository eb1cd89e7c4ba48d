"""The forward pass of each native classifier, in float64 and with no host sync."""

import math
from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from rtspd.arrays import Array
from rtspd.decoders.classifiers.spdnet.classifier import FoldedNet
from rtspd.decoders.devices import upload
from rtspd.decoders.gpu.logarithm import is_above, logarithm
from rtspd.geometry.functions import invsqrtm, logm


class Pass(ABC):
    """Holds a classifier's weights on a device, and nothing that changes."""

    def fold(self, whitener: Tensor) -> Tensor:
        """The first congruence, with the (bands, n, n) whitener folded in."""
        return whitener

    def __call__(self, matrices: Tensor, first: Tensor) -> Tensor:
        """(batch, bands, n, n) to (batch, features + 1), so that one transfer reads it all back.

        The last column is the gate's distance, and the flag too: NaN marks a row as invalid.
        """
        features, distance, valid = self._embed(matrices, first)
        flagged = distance.masked_fill(~valid.flatten(1).all(1), math.nan)
        return torch.cat([features, flagged.unsqueeze(1)], dim=1)

    @abstractmethod
    def _embed(self, matrices: Tensor, first: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """(batch, features), (batch,) distances and (batch, ...) flags of validity."""


class SPDNetPass(Pass):
    """Valid where no ReEig has anything to do, which on whitened EEG is nearly always."""

    def __init__(self, net: FoldedNet, device: torch.device) -> None:
        self._first, *self._later = (upload(weight, device) for weight in net.bimaps)
        self._floor, self._last_floor = net.floor, upload(net.last_floor, device)
        places, weights = _upper_triangle(net.bimaps[-1].shape[1])
        self._places = upload(places, device)
        self._weights = upload(net.power[:, None] * weights, device)

    def fold(self, whitener: Tensor) -> Tensor:
        return self._first @ whitener

    def _embed(self, matrices: Tensor, first: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        matrices, flags = _congruence(matrices, first), []
        for weight in self._later:
            flags.append(is_above(matrices, self._floor))
            matrices = _congruence(matrices, weight)
        tangent, valid = logarithm(matrices, self._last_floor)
        features = _coordinates(tangent, self._places, self._weights)
        return features, torch.linalg.vector_norm(features, dim=1), torch.cat([*flags, valid], 1)


class TangentPass(Pass):
    def __init__(self, n: int, analytic: str, device: torch.device) -> None:
        layout = _upper_triangle(n) if analytic == "off" else _hermitian(n, analytic)
        self._places, self._weights = (upload(each, device) for each in layout)

    def _embed(self, matrices: Tensor, first: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        tangent, valid = logarithm(_congruence(matrices, first), 0.0)
        features = _coordinates(tangent, self._places, self._weights)
        return features, torch.linalg.vector_norm(features, dim=1), valid


class MDMPass(Pass):
    """Minus the squared distance to each of the (classes, bands, n, n) whitened class means."""

    def __init__(self, means: Array, metric: str, device: torch.device) -> None:
        self._metric = metric
        prepare = {"affine-invariant": invsqrtm, "log-euclidean": logm}.get(metric)
        self._means = upload(prepare(means) if prepare else means, device)

    def fold(self, whitener: Tensor) -> Tensor:
        return self._means @ whitener if self._metric == "affine-invariant" else whitener

    def _embed(self, matrices: Tensor, first: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        points = _congruence(matrices.unsqueeze(1), first)
        if self._metric == "euclidean":
            valid = points.isfinite()
        else:
            points, valid = logarithm(points, 0.0)
        offsets = points if self._metric == "affine-invariant" else points - self._means
        distances = torch.linalg.vector_norm(offsets.flatten(2), dim=2)
        return -distances.square(), distances.amin(1), valid


def _congruence(matrices: Tensor, weight: Tensor) -> Tensor:
    return weight @ matrices @ weight.mH


def _coordinates(tangent: Tensor, places: Tensor, weights: Tensor) -> Tensor:
    entries = torch.view_as_real(tangent) if tangent.is_complex() else tangent
    return (entries.flatten(2).index_select(2, places) * weights).flatten(1)


def _upper_triangle(n: int) -> tuple[Array, Array]:
    """Where `vectorize` finds each coordinate in a flattened matrix, and what it weighs it by."""
    rows, columns = np.triu_indices(n)
    return rows * n + columns, np.where(rows == columns, 1, math.sqrt(2))


def _hermitian(n: int, analytic: str) -> tuple[Array, Array]:
    """The same for A + iB: as pairs of reals for ACOV, and in [[A, -B], [B, A]] for HACOV."""
    size = n if analytic == "acov" else n // 2
    rows, columns = np.triu_indices(size)
    places, strict = rows * n + columns, rows < columns
    weights = np.where(strict, math.sqrt(2), 1)
    weights = np.concatenate([weights, weights[strict]])
    if analytic == "acov":
        return np.concatenate([2 * places, 2 * places[strict] + 1]), weights
    return np.concatenate([places, places[strict] + size * n]), math.sqrt(2) * weights
