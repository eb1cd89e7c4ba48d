import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from rtspd.geometry.metrics import get_metric
from tests.support.matrices import random_spd

metric = get_metric("bures-wasserstein")


def test_the_geodesic_has_the_published_cross_term():
    a, b = random_spd(np.random.default_rng(0), 4, (2,))
    expected = 0.7**2 * a + 0.3**2 * b + 0.21 * (sqrtm(a @ b) + sqrtm(b @ a))
    assert_allclose(metric.geodesic(a, b, 0.3), expected, atol=1e-12)


def test_transport_is_the_limit_of_a_pole_ladder():
    a, b, c = random_spd(np.random.default_rng(0), 3, (3,), condition=10)
    tangent, rungs, small = metric.log(a, c), 40, 1e-5
    carried = small * tangent
    for rung in range(rungs):
        here, middle, there = (metric.geodesic(a, b, (rung + t) / rungs) for t in (0, 0.5, 1))
        mirrored = metric.geodesic(metric.exp(here, carried), middle, 2)
        carried = -metric.log(there, mirrored)
    assert_allclose(metric.transport(tangent, a, b), carried / small, atol=1e-3)


def test_a_tiny_distance_does_not_cancel():
    a = random_spd(np.random.default_rng(0), 4)
    assert_allclose(metric.distance(a, (1 + 2e-10) * a), 1e-10 * np.trace(a) ** 0.5, rtol=1e-4)
