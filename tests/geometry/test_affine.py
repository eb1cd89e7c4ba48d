"""The laws of a geometric mean (Ando, Li and Mathias, 2004)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtspd.geometry.functions import congruence, powm, whiten
from rtspd.geometry.metrics import get_metric
from tests.support.matrices import random_spd, rotation

metric = get_metric("affine-invariant")
N = 5


@pytest.fixture(params=[10.0, 1e5, 1e10])
def condition(request):
    return request.param


@pytest.fixture
def tolerance(condition):
    return 1e-8 + 1e-14 * condition


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.fixture(params=[False, True], ids=["real", "complex"])
def points(request, rng, condition):
    """Six independent sets of four."""
    return random_spd(rng, N, (4, 6), condition, hermitian=request.param)


def assert_below(smaller, larger, tolerance):
    assert np.linalg.eigvalsh(whiten(smaller, np.linalg.cholesky(larger))).max() < 1 + tolerance


def test_commuting_matrices_average_like_numbers(rng, condition, tolerance):
    values, turn = condition ** rng.random((4, N)), rotation(rng, N)
    mean = metric.mean(congruence(values[..., None] * np.eye(N), turn))
    expected = congruence(np.diag(values.prod(axis=0) ** (1 / 4)), turn)
    assert metric.distance(mean, expected) < tolerance


def test_joint_homogeneity(points, tolerance):
    scales = np.array([1e-6, 1.0, 3.0, 1e3])
    scaled = metric.mean(points * scales[:, None, None, None])
    assert metric.distance(scaled, scales.prod() ** 0.25 * metric.mean(points)).max() < tolerance


def test_permutation_invariance(points, tolerance):
    assert metric.distance(metric.mean(points[[2, 0, 3, 1]]), metric.mean(points)).max() < tolerance


def test_monotonicity(points, rng, tolerance):
    larger = points + random_spd(rng, N, (4, 6))
    assert_below(metric.mean(points), metric.mean(larger), tolerance)


def test_continuity_from_above(points, condition, tolerance):
    for share in (1e-1, 1e-3, 1e-5):
        above = points + share * condition**-0.5 * np.eye(N)
        gap = metric.distance(metric.mean(above), metric.mean(points))
        assert gap.max() < share * N**0.5 + tolerance


def test_congruence_invariance(points, rng, tolerance):
    mixing = random_spd(rng, N, condition=3) @ rotation(rng, N)
    mixed = metric.mean(congruence(points, mixing))
    assert metric.distance(mixed, congruence(metric.mean(points), mixing)).max() < tolerance


def test_joint_concavity(points, tolerance):
    first, second = points[:, :3], points[:, 3:]
    blended = metric.mean(0.3 * first + 0.7 * second)
    assert_below(0.3 * metric.mean(first) + 0.7 * metric.mean(second), blended, tolerance)


def test_self_duality(points, tolerance):
    dual = powm(metric.mean(powm(points, -1)), -1)
    assert metric.distance(dual, metric.mean(points)).max() < tolerance


def test_it_lies_between_the_harmonic_and_arithmetic_means(points, tolerance):
    assert_below(powm(powm(points, -1).mean(axis=0), -1), metric.mean(points), tolerance)
    assert_below(metric.mean(points), points.mean(axis=0), tolerance)


def test_determinant_identity(points, tolerance):
    expected = np.linalg.slogdet(points).logabsdet.mean(axis=0)
    assert_allclose(np.linalg.slogdet(metric.mean(points)).logabsdet, expected, atol=tolerance)


def test_the_mean_of_two_solves_the_riccati_equation(points, tolerance):
    mean = metric.mean(points[:2])
    half = np.linalg.solve(np.linalg.cholesky(points[1]), mean)
    assert metric.distance(half.conj().swapaxes(-1, -2) @ half, points[0]).max() < tolerance
