import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from rtspd.errors import InputError
from rtspd.geometry.functions import congruence, correlation, diagonal
from rtspd.geometry.metrics import get_metric
from tests.support.matrices import random_spd

quotient, affine = get_metric("quotient"), get_metric("affine-invariant")


@pytest.mark.parametrize("seed", range(3))
def test_no_point_of_the_fibre_is_nearer(seed):
    a, b = correlation(random_spd(np.random.default_rng(seed), 5, (2,), condition=1e3))
    search = minimize(lambda x: affine.distance(a, congruence(b, np.diag(np.exp(x)))), np.zeros(5))
    assert_allclose(quotient.distance(a, b), search.fun, rtol=1e-8)
    assert quotient.distance(a, b) < affine.distance(a, b)


def test_two_channels_give_fishers_z():
    a, b = (np.array([[1, r], [r, 1]]) for r in (-0.3, 0.9))
    assert_allclose(quotient.distance(a, b), 2**0.5 * (np.arctanh(0.9) - np.arctanh(-0.3)))


def test_points_are_correlations_and_tangents_are_hollow():
    points = random_spd(np.random.default_rng(0), 4, (3,))
    a, b, c = points
    tangent = quotient.log(a, b)
    for point in (quotient.exp(a, tangent), quotient.geodesic(a, b, 0.5), quotient.mean(points)):
        assert_allclose(diagonal(point), 1)
    assert_allclose(diagonal(np.array([tangent, quotient.transport(tangent, a, c)])), 0, atol=1e-12)
    assert quotient.coordinates(a, tangent).shape == (6,)


def test_complex_matrices_are_refused():
    with pytest.raises(InputError, match="real matrices"):
        quotient.distance(np.eye(2), np.eye(2, dtype=complex))
