import numpy as np
import pytest
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.geodesic import geodesic
from pyriemann.geometry.mean import mean_riemann
from pyriemann.preprocessing import Whitening

from rtspd.engine.recentering import Recentering, TrainingReference
from rtspd.engine.settings import RecenteringSettings

EVEN = np.array([0.5, 0.5])
MIXING = np.eye(5) + 0.3 * np.random.default_rng(0).standard_normal((5, 5))


def covariances(count, mixing=MIXING, seed=1):
    samples = mixing @ np.random.default_rng(seed).standard_normal((count, 1, 5, 60))
    return samples @ samples.mT / 60


def recentering(mean=None, offsets=None, **settings):
    mean = np.eye(5)[None] if mean is None else mean
    offsets = np.zeros((2, 1, 5, 5)) if offsets is None else offsets
    return Recentering(RecenteringSettings(**settings), TrainingReference(mean, 0.5, offsets), 2.0)


def follow(stage, matrices, probabilities=EVEN):
    if stage.untried:
        stage.begin(matrices[0])
    for matrix in matrices:
        stage.update(matrix, probabilities, 0.5)
    return stage.reference[0]


def test_the_reference_approaches_pyriemanns_mean_and_whitens_like_it():
    matrices, stage = covariances(500), recentering()
    assert distance_riemann(follow(stage, matrices), mean_riemann(matrices[:, 0])) < 0.03
    np.testing.assert_allclose(stage.whitener[0], invsqrtm(stage.reference[0]), atol=1e-10)
    theirs = Whitening(metric="riemann").fit(stage.reference).transform(matrices[:3, 0])
    np.testing.assert_allclose(stage.whitener @ matrices[:3, 0] @ stage.whitener, theirs, atol=1e-8)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("affine-invariant", "riemann"),
        ("log-euclidean", "logeuclid"),
        ("bures-wasserstein", "wasserstein"),
        ("log-cholesky", "logchol"),
        ("euclidean", "euclid"),
    ],
)
def test_a_settled_step_is_dt_over_memory_along_the_geodesic(ours, theirs):
    *earlier, last = covariances(100)
    stage = recentering(metric=ours, memory_s=10)
    before = follow(stage, earlier)
    expected = geodesic(before, last[0], 0.05, metric=theirs)
    np.testing.assert_allclose(follow(stage, [last]), expected, atol=1e-8)


def test_a_reference_that_fits_is_trusted_and_one_that_does_not_is_left():
    truth, first = MIXING @ MIXING.T, covariances(8)
    assert distance_riemann(follow(recentering(truth[None]), first), truth) < 0.15
    assert distance_riemann(follow(recentering(9 * np.eye(5)[None]), first), truth) < 0.7


def test_a_shift_late_in_a_session_is_followed_within_seconds():
    stage, shifted = recentering(), np.diag([3, 1, 1, 1, 1]) @ MIXING
    before = distance_riemann(follow(stage, covariances(600)), shifted @ shifted.T)
    after = distance_riemann(follow(stage, covariances(20, shifted)), shifted @ shifted.T)
    assert after < 0.3 * before


def test_minutes_of_a_recognised_class_do_not_drag_the_reference():
    offset = np.diag([0.5, -0.5, 0, 0, 0])
    one_class = covariances(360, np.diag(np.exp(np.diag(offset) / 2)))
    knowing = recentering(offsets=np.array([[offset], [-offset]]))
    assert distance_riemann(follow(knowing, one_class, np.array([1.0, 0])), np.eye(5)) < 0.2
    assert distance_riemann(follow(recentering(), one_class), np.eye(5)) > 0.5


def test_freeze_resume_reset_and_off():
    stage = recentering()
    moved = follow(stage, covariances(10))
    assert stage.drift == pytest.approx(distance_riemann(moved, np.eye(5)))
    stage.freeze()
    np.testing.assert_array_equal(follow(stage, covariances(10, seed=2)), moved)
    stage.resume()
    assert not np.allclose(follow(stage, covariances(10, seed=2)), moved)
    stage.reset()
    assert stage.drift == pytest.approx(0)
    np.testing.assert_array_equal(follow(recentering(mode="off"), covariances(10)), np.eye(5))
