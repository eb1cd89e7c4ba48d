import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from rtspd.errors import InputError
from rtspd.geometry.reduction import principal_components, select_channels


def test_principal_components_are_scikit_learns():
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((500, 6)) @ rng.standard_normal((6, 6))
    assert_allclose(principal_components(np.cov(signal.T), 3), PCA(3).fit(signal).components_)


def test_selection_avoids_redundant_and_weak_channels():
    signal = np.random.default_rng(0).standard_normal((20, 6, 200))
    signal[:, 0] *= 10
    signal[:, 1] = signal[:, 0] + 0.01 * signal[:, 1]
    signal[:, 4] *= 0.1
    chosen = set(select_channels(signal @ signal.swapaxes(1, 2), 4))
    assert chosen in ({0, 2, 3, 5}, {1, 2, 3, 5})


@pytest.mark.parametrize("n", [0, 4])
def test_an_impossible_size_is_refused(n):
    with pytest.raises(InputError, match="1 to 3"):
        principal_components(np.eye(3), n)
    with pytest.raises(InputError, match="1 to 3"):
        select_channels(np.eye(3)[None], n)
