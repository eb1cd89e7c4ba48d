"""Laws that every metric obeys. Errors are judged in the metric itself, so that a small
eigenvalue counts as much as a large one wherever the metric says it does."""

from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtspd.errors import InputError
from rtspd.geometry.functions import congruence, correlation, powm
from rtspd.geometry.metrics import CorrelationMetricName, MetricName, get_metric
from tests.support.matrices import random_spd, rotation

NAMES = [*get_args(MetricName), *get_args(CorrelationMetricName)]
KINDS = [(name, False) for name in NAMES] + [("affine-invariant", True), ("log-euclidean", True)]
N, DRAWS = 5, 12


class Case:
    """Three batches of points, and how much error their condition number excuses."""

    def __init__(self, name, hermitian, condition):
        self.metric, self.rng = get_metric(name), np.random.default_rng(0)
        self.hermitian = hermitian
        self.points = random_spd(self.rng, N, (3, DRAWS), condition, hermitian)
        if name == "quotient" and condition > 1e5:
            # Between such matrices a fibre has several local optima, unless they are neighbours.
            nearby = random_spd(self.rng, N, (3, DRAWS), 10)
            self.points = congruence(nearby, np.linalg.cholesky(self.points[0]))
        if name in get_args(CorrelationMetricName):
            self.points = correlation(self.points)
        self.a, self.b, self.c = self.points
        # Storing a matrix already moves its smallest eigenvalue by 1e-16 x condition.
        self.tolerance = 1e-10 + 1e-14 * condition
        self.size = self.metric.distance(self.a, self.b).mean()

    def assert_same_point(self, first, second, slack=0.0):
        assert self.metric.distance(first, second).max() < (self.tolerance + slack) * self.size

    def assert_same_length(self, first, second, slack=0.0):
        assert_allclose(first, second, rtol=0, atol=(self.tolerance + slack) * self.size)

    def assert_invariant(self, change):
        before = self.metric.distance(self.a, self.b)
        self.assert_same_length(self.metric.distance(change(self.a), change(self.b)), before)


@pytest.fixture(params=[10.0, 1e5, 1e10])
def condition(request):
    return request.param


@pytest.fixture(params=KINDS, ids=lambda kind: kind[0] + "-complex" * kind[1])
def case(request, condition):
    return Case(*request.param, condition)


def test_distance_is_a_metric(case):
    distance = case.metric.distance
    case.assert_same_length(distance(case.a, case.a), 0)
    case.assert_same_length(distance(case.a, case.b), distance(case.b, case.a))
    assert (distance(case.a, case.c) < distance(case.a, case.b) + distance(case.b, case.c)).all()


@pytest.mark.parametrize("t", [0.0, 0.3, 1.0])
def test_a_geodesic_is_a_shortest_path_at_constant_speed(case, t):
    distance, between = case.metric.distance, case.metric.geodesic(case.a, case.b, t)
    case.assert_same_length(distance(case.a, between), t * distance(case.a, case.b))
    case.assert_same_length(distance(between, case.b), (1 - t) * distance(case.a, case.b))


def test_exp_and_log_are_inverses(case):
    metric, a = case.metric, case.a
    tangent = metric.log(a, case.b)
    # By entry: over a long path, negative curvature magnifies even the rounding of the tangent.
    assert_allclose(metric.exp(a, tangent), case.b, rtol=0, atol=case.tolerance * abs(case.b).max())
    case.assert_same_point(metric.exp(a, tangent / 4), metric.geodesic(a, case.b, 1 / 4))
    back = metric.log(a, metric.exp(a, tangent / 2))
    case.assert_same_length(metric.coordinates(a, back), metric.coordinates(a, tangent / 2))


def test_coordinates_are_orthonormal_and_invertible(case):
    metric, a = case.metric, case.a
    coordinates = metric.coordinates(a, metric.log(a, case.b))
    assert np.isrealobj(coordinates)
    case.assert_same_length(np.linalg.norm(coordinates, axis=-1), metric.distance(a, case.b))
    case.assert_same_length(metric.coordinates(a, metric.tangent(a, coordinates)), coordinates)


def test_transport_is_an_isometry_that_follows_the_geodesic(case):
    metric, a, b = case.metric, case.a, case.b
    tangents = metric.log(a, case.points[1:])
    before = metric.coordinates(a, tangents)
    after = metric.coordinates(b, metric.transport(tangents, a, b))
    products = [np.einsum("idm,jdm->ijd", v, v) / case.size for v in (before, after)]
    case.assert_same_length(*products, slack=1e-8)
    case.assert_same_length(after[0], -metric.coordinates(b, metric.log(b, a)), slack=1e-8)


def test_the_weighted_logs_cancel_at_the_mean(case):
    metric, weights = case.metric, np.array([0.5, 0.3, 0.2])
    points = case.points[:, :4]
    mean = metric.mean(points, 7 * weights)
    logs = metric.coordinates(mean, metric.log(mean, points))
    case.assert_same_length(np.tensordot(weights, logs, 1), 0, slack=1e-6)


def test_two_points_have_their_mean_on_the_geodesic(case):
    metric, a, b = case.metric, case.a[:4], case.b[:4]
    mean = metric.mean(np.array([a, b]), [2, 1])
    case.assert_same_point(mean, metric.update_mean(a, b, count=3), slack=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_the_incremental_mean_approaches_the_mean(name):
    metric, points = get_metric(name), random_spd(np.random.default_rng(1), 3, (150,), 10)
    running = points[0]
    for count, point in enumerate(points[1:], start=2):
        running = metric.update_mean(running, point, count)
    curved = name in ("affine-invariant", "bures-wasserstein", "quotient")
    assert metric.distance(running, metric.mean(points)) < (0.03 if curved else 1e-12)


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize(
    "name", ["affine-invariant", "log-euclidean", "bures-wasserstein", "euclidean"]
)
def test_rotation_invariance(name, hermitian, condition):
    case = Case(name, hermitian, condition)
    turn = rotation(case.rng, N, hermitian=hermitian)
    case.assert_invariant(lambda point: congruence(point, turn))


@pytest.mark.parametrize("hermitian", [False, True])
@pytest.mark.parametrize("name", ["affine-invariant", "log-euclidean"])
def test_scale_and_inversion_invariance(name, hermitian, condition):
    case = Case(name, hermitian, condition)
    case.assert_invariant(lambda point: 1e-12 * point)
    case.assert_invariant(lambda point: powm(point, -1))


@pytest.mark.parametrize("hermitian", [False, True])
def test_congruence_invariance(hermitian, condition):
    case = Case("affine-invariant", hermitian, condition)
    mixing = random_spd(case.rng, N, condition=3) @ rotation(case.rng, N, hermitian=hermitian)
    case.assert_invariant(lambda point: congruence(point, mixing))


def test_log_cholesky_is_invariant_under_its_own_group(condition):
    case = Case("log-cholesky", False, condition)
    shift, gains = np.tril(case.rng.normal(0, 1e-4, (N, N)), -1), case.rng.uniform(1, 2, N)

    def translate(point):
        factor = np.linalg.cholesky(point)
        moved = np.tril(factor, -1) + shift + factor * np.diag(gains)
        return moved @ moved.swapaxes(-1, -2)

    case.assert_invariant(translate)


def test_the_quotient_metric_ignores_channel_gains(condition):
    case = Case("quotient", False, condition)
    case.assert_invariant(lambda p: congruence(p, np.diag(10 ** case.rng.uniform(-6, 6, N))))


@pytest.mark.parametrize("name", ["affine-invariant", "log-euclidean", "bures-wasserstein"])
@pytest.mark.parametrize("bad", [np.ones((3, 3)), np.full((3, 3), np.nan), -np.eye(3)])
def test_a_matrix_off_the_manifold_is_refused(name, bad):
    with pytest.raises(InputError, match="positive definite"):
        get_metric(name).distance(np.eye(3), bad)


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [1, np.nan], [1, np.inf]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(InputError, match="2 weights"):
        get_metric("euclidean").mean(np.array([np.eye(2)] * 2), weights)


def test_an_unknown_metric_lists_the_known_ones():
    with pytest.raises(InputError, match="affine-invariant, log-euclidean"):
        get_metric("riemann")
