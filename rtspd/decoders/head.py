"""The last, linear layer that every classifier ends in. Calibration and learning act on it."""

from typing import NamedTuple

import numpy as np

from rtspd.arrays import Array, Tensors
from rtspd.compiling import compiled


class Head(NamedTuple):
    weight: Array
    """(classes, features)."""
    bias: Array

    def classify(self, features: Array) -> tuple[Array, Array]:
        """The logits and the probabilities of one window."""
        return _classify(self.weight, self.bias, features)

    def as_tensors(self) -> Tensors:
        return {"head.weight": self.weight, "head.bias": self.bias}


@compiled
def _classify(weight: Array, bias: Array, features: Array) -> tuple[Array, Array]:
    if len(features) != weight.shape[1]:
        raise ValueError("Its head does not fit its features.")
    logits = bias.copy()
    for k in range(len(logits)):
        total = 0.0
        for f in range(len(features)):
            total += weight[k, f] * features[f]
        logits[k] += total
    odds = np.exp(logits - logits.max())
    return logits, odds / odds.sum()
