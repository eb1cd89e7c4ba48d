"""Agreement with pyRiemann and spd-learn."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from pyriemann.geometry import distance, geodesic, mean, tangentspace
from spd_learn import functional

from rtspd.geometry.metrics import get_metric
from tests.support.matrices import random_spd

PYRIEMANN = {
    "affine-invariant": "riemann",
    "log-euclidean": "logeuclid",
    "bures-wasserstein": "wasserstein",
    "log-cholesky": "logchol",
    "euclidean": "euclid",
}
SPD_LEARN = {
    "affine-invariant": "airm",
    "log-euclidean": "log_euclidean",
    "bures-wasserstein": "bures_wasserstein",
    "log-cholesky": "log_cholesky",
}
KINDS = [(name, False) for name in PYRIEMANN] + [(name, True) for name in list(PYRIEMANN)[:2]]
WEIGHTS = np.array([0.4, 0.3, 0.2, 0.1])


def draw(hermitian=False):
    return random_spd(np.random.default_rng(3), 6, (4,), 100, hermitian)


def agree(ours, theirs, atol=1e-9):
    assert_allclose(ours, np.asarray(theirs), rtol=0, atol=atol)


@pytest.mark.parametrize(("name", "hermitian"), KINDS)
def test_pyriemann_agrees(name, hermitian):
    metric, theirs, points = get_metric(name), PYRIEMANN[name], draw(hermitian)
    a, b, c, _ = points
    whole = {"C12": True} if theirs == "riemann" else {}
    tangent = metric.log(a, c)
    agree(metric.distance(a, b), distance.distance(a, b, metric=theirs))
    agree(metric.geodesic(a, b, 0.3), geodesic.geodesic(a, b, 0.3, metric=theirs))
    agree(tangent, tangentspace.log_map(c, a, metric=theirs, **whole))
    whole = {"Cm12": True} if theirs == "riemann" else {}
    agree(metric.exp(a, tangent / 2), tangentspace.exp_map(tangent / 2, a, metric=theirs, **whole))
    average = mean.gmean(points, metric=theirs, sample_weight=WEIGHTS)
    agree(metric.mean(points, WEIGHTS), average, atol=1e-7)
    if name != "bures-wasserstein":  # which pyRiemann cannot transport in
        agree(metric.transport(tangent, a, b), tangentspace.transport(tangent, a, b, metric=theirs))


def test_tangent_coordinates_are_pyriemanns():
    metric, points = get_metric("affine-invariant"), draw()
    ours = metric.coordinates(points[0], metric.log(points[0], points))
    agree(ours, tangentspace.tangent_space(points, points[0]))


@pytest.mark.parametrize("name", SPD_LEARN)
def test_spd_learn_agrees(name):
    metric, (a, b, *_) = get_metric(name), draw()
    ends = torch.tensor(a), torch.tensor(b)
    agree(metric.distance(a, b), getattr(functional, f"{SPD_LEARN[name]}_distance")(*ends))
    agree(
        metric.geodesic(a, b, 0.3), getattr(functional, f"{SPD_LEARN[name]}_geodesic")(*ends, 0.3)
    )


def test_spd_learn_agrees_on_means_and_transport():
    points, weights = torch.tensor(draw()), torch.tensor(WEIGHTS)
    theirs = functional.bures_wasserstein_mean(points, weights, max_iter=200, tol=1e-10)
    agree(get_metric("bures-wasserstein").mean(draw(), WEIGHTS), theirs, atol=1e-8)
    theirs = functional.log_cholesky_mean(points, weights)
    agree(get_metric("log-cholesky").mean(draw(), WEIGHTS), theirs)
    for name, suffix in (("affine-invariant", "airm"), ("log-euclidean", "lem")):
        theirs = getattr(functional, f"parallel_transport_{suffix}")(*points[:3])
        agree(get_metric(name).transport(*draw()[:3]), theirs)
