import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.geometry.distance import distance
from pyriemann.geometry.tangentspace import tangent_space

from rtspd.decoders.backends import build_backend
from rtspd.decoders.classifiers.mdm import MDMBackend
from rtspd.decoders.classifiers.tangent import TangentBackend
from rtspd.geometry.functions import congruence, invsqrtm
from tests.support.backends import (
    NETWORKS,
    plain_probabilities,
    probabilities,
    random_network,
    windows_about,
)
from tests.support.matrices import random_spd


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize(
    ("reference_condition", "condition"), [(1e2, 1.0), (1e2, 10), (1e2, 1e4), (1e8, 10), (10, 1e10)]
)
def test_spdnet_matches_plain_torch(network, bands, reference_condition, condition):
    rng = np.random.default_rng(0)
    recipe, tensors = random_network(rng, NETWORKS[network], bands, reference_condition)
    windows = windows_about(rng, tensors["reference"], 6, condition)
    tuned = probabilities(build_backend(recipe, tensors, "cpu"), tensors, windows)
    assert_allclose(tuned, plain_probabilities(recipe, tensors, windows), rtol=0, atol=1e-6)


@pytest.mark.parametrize("condition", [2, 1e3, 1e7])
def test_tangent_coordinates_match_pyriemann(condition):
    rng = np.random.default_rng(1)
    reference = random_spd(rng, 9, (1,))
    [window] = windows_about(rng, reference, 1, condition)
    backend = TangentBackend()
    backend.recenter(invsqrtm(reference))
    features, length = backend.embed(window)
    assert_allclose(features, tangent_space(window.matrix, reference[0])[0], atol=1e-7)
    assert length == pytest.approx(distance(window.matrix[0], reference[0]))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("affine-invariant", "riemann"), ("log-euclidean", "logeuclid"), ("euclidean", "euclid")],
)
def test_mdm_distances_match_pyriemann(ours, theirs):
    rng = np.random.default_rng(2)
    reference, means = random_spd(rng, 7, (1,)), random_spd(rng, 7, (3, 1), 5)
    [window] = windows_about(rng, reference, 1, 50)
    backend = MDMBackend(means, ours)
    backend.recenter(invsqrtm(reference))
    [whitened] = congruence(window.matrix, invsqrtm(reference))
    expected = [-(distance(whitened, mean, theirs) ** 2) for [mean] in means]
    assert_allclose(backend.embed(window)[0], expected, rtol=1e-8)
