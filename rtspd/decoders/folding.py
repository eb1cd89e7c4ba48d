"""A trained SPDNet, reduced to what is left to compute when decoding."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array
from rtspd.decoders.recipe import SPDNetSettings
from rtspd.geometry.functions import invsqrtm


class FoldedNet(NamedTuple):
    """features = vectorize(power · log(max(..., last_floor))), after the BiMaps and ReEigs."""

    bimaps: list[Array]
    """Each (bands, n_out, n_in), applied as W X Wᵀ."""
    floor: float
    """Of the ReEig between two BiMaps."""
    last_floor: Array
    """(bands,)."""
    power: Array
    """(bands,)."""


def fold(settings: SPDNetSettings, tensors: Mapping[str, Array]) -> FoldedNet:
    """Fold the batch norm away.

    Its centring is one more congruence, which joins the last BiMap. Its scaling is a matrix
    power, which the logarithm turns into a factor once the floor is moved to match.
    """
    bimaps = [tensors[f"bimap.{depth}"].mT for depth in range(len(settings.sizes))]
    power = np.ones(len(bimaps[0]))
    if settings.batch_norm != "off":
        bimaps[-1] = invsqrtm(tensors["norm.mean"]) @ bimaps[-1]
        power = tensors["norm.power"]
    contiguous = [np.ascontiguousarray(weight) for weight in bimaps]
    return FoldedNet(contiguous, settings.floor, settings.floor ** (1 / power), power)
