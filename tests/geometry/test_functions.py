import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from rtspd.errors import InputError
from rtspd.geometry import functions
from tests.support.matrices import random_spd


@pytest.fixture(params=[False, True], ids=["real", "complex"])
def matrices(request):
    return random_spd(np.random.default_rng(0), 4, (2, 3), 20, hermitian=request.param)


def test_scipy_agrees(matrices):
    a = matrices[1, 2]
    assert_allclose(functions.sqrtm(matrices)[1, 2], scipy.linalg.sqrtm(a))
    assert_allclose(functions.invsqrtm(matrices)[1, 2], np.linalg.inv(scipy.linalg.sqrtm(a)))
    assert_allclose(functions.powm(matrices, 3)[1, 2], a @ a @ a)
    assert_allclose(functions.expm(matrices)[1, 2], scipy.linalg.expm(a))
    assert_allclose(scipy.linalg.expm(functions.logm(matrices)[1, 2]), a)


def test_vectorize_is_an_invertible_isometry(matrices):
    vectors = functions.vectorize(matrices)
    assert np.isrealobj(vectors)
    assert_allclose(np.linalg.norm(vectors, axis=-1), np.linalg.norm(matrices, axis=(-2, -1)))
    assert_allclose(functions.unvectorize(vectors, np.iscomplexobj(matrices)), matrices)


def test_vectorize_puts_imaginary_parts_last():
    vector = functions.vectorize(np.array([[1, 2 + 3j], [2 - 3j, 4]]))
    assert_allclose(vector, [1, 2 * 2**0.5, 4, 3 * 2**0.5])


def test_a_vector_of_the_wrong_length_is_refused():
    with pytest.raises(InputError, match="5 coordinates"):
        functions.unvectorize(np.zeros(5))
