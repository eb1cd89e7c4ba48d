import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from rtspd.dynamics import DynamicsModel, dissimilarity, embed, fit
from rtspd.errors import InputError


def fitted(beta, seed, lags=1):
    return fit(DynamicsModel([-0.3], beta, 0.2, np.eye(5)).simulate(100, seed), lags)


def test_fits_of_one_process_are_close_and_of_another_far():
    distances = dissimilarity([fitted(0.2, 0), fitted(0.2, 1), fitted(0.9, 2)])
    assert_allclose(distances, distances.T)
    assert not distances.diagonal().any()
    assert distances[0, 1] < 5 < 20 < distances[2, :2].min()


def test_the_unit_is_one_standard_error():
    first, second = fitted(0.2, 0, lags=0), fitted(0.5, 1, lags=0)
    gap = (first.regression.parameters - second.regression.parameters)[0]
    errors = [np.diff(f.regression.intervals(0.95)[0])[:, 0] / 3.92 for f in (first, second)]
    expected = np.mean([np.linalg.norm(gap / error) for error in errors])
    assert dissimilarity([first, second])[0, 1] == pytest.approx(expected, rel=0.01)


def test_unlike_fits_are_refused():
    with pytest.raises(InputError, match="same settings"):
        dissimilarity([fitted(0.2, 0), fitted(0.2, 0, lags=2)])


def test_a_plane_is_mapped_without_stress():
    points = np.random.default_rng(0).standard_normal((7, 2))
    mapped, stress = embed(cdist(points, points))
    assert_allclose(cdist(mapped, mapped), cdist(points, points), atol=1e-9)
    assert stress < 1e-9
