"""Random classifiers and windows, for comparing back ends with the plain computation."""

import numpy as np
import pytest
import torch
from scipy.special import softmax

from rtspd.decoders.classifiers.spdnet.network import SPDNet
from rtspd.decoders.recipe import Recipe
from rtspd.engine.signal_check import Usable
from rtspd.geometry.functions import congruence, invsqrtm, sqrtm, symmetrize
from tests.support.matrices import random_spd, rotation

N, CLASSES = 12, 3
needs_cuda = [
    pytest.mark.cuda,
    pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA GPU"),
]

NETWORKS = {
    "one layer": {"sizes": [8]},
    "full width": {"sizes": [32]},
    "three layers": {"sizes": [10, 7, 4]},
    "mean norm": {"sizes": [8], "batch_norm": "mean"},
    "variance norm": {"sizes": [10, 6], "batch_norm": "mean-variance"},
    "high floor": {"sizes": [10, 6], "floor": 0.9},
    "high floor after a norm": {"sizes": [10, 6], "floor": 0.7, "batch_norm": "mean-variance"},
}


def random_network(rng, settings, bands, reference_condition=100.0):
    """A recipe with these SPDNet settings, and tensors for it."""
    recipe = Recipe(classifier={"kind": "spdnet", **settings})
    tensors = {"reference": random_spd(rng, N, (bands,), reference_condition)}
    n = N
    for depth, size in enumerate(recipe.classifier.sizes):
        tensors[f"bimap.{depth}"] = rotation(rng, n, (bands,))[..., :size]
        n = min(n, size)
    if recipe.classifier.batch_norm != "off":
        scaled = recipe.classifier.batch_norm == "mean-variance"
        tensors["norm.mean"] = random_spd(rng, n, (bands,), 3.0)
        tensors["norm.power"] = rng.uniform(0.5, 2, bands) if scaled else np.ones(bands)
    features = bands * n * (n + 1) // 2
    tensors["head.weight"] = rng.standard_normal((CLASSES, features)) / np.sqrt(features)
    tensors["head.bias"] = rng.standard_normal(CLASSES)
    return recipe, tensors


def windows_about(rng, reference, count, condition):
    """Windows that have this condition number once they are whitened by `reference`."""
    bands, n, _ = reference.shape
    whitened = random_spd(rng, n, (count, bands), condition, np.iscomplexobj(reference))
    matrices = symmetrize(congruence(whitened, sqrtm(reference)))
    return [Usable(np.ascontiguousarray(matrix), 1.0, None, None) for matrix in matrices]


def plain_probabilities(recipe, tensors, windows):
    matrices = np.stack([window.matrix for window in windows])
    whitened = torch.tensor(congruence(matrices, invsqrtm(tensors["reference"])))
    with torch.no_grad():
        return SPDNet.from_tensors(recipe.classifier, tensors)(whitened).softmax(1).numpy()


def probabilities(backend, tensors, windows):
    backend.recenter(invsqrtm(tensors["reference"]))
    features = np.stack([features for features, _ in backend.embed_all(windows)])
    return softmax(features @ tensors["head.weight"].T + tensors["head.bias"], axis=1)
