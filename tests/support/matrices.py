import numpy as np


def gaussian(rng, shape, hermitian=False):
    real = rng.standard_normal(shape)
    return real + 1j * rng.standard_normal(shape) if hermitian else real


def rotation(rng, n, count=(), hermitian=False):
    return np.linalg.qr(gaussian(rng, (*count, n, n), hermitian)).Q


def random_spd(rng, n, count=(), condition=100.0, hermitian=False):
    """Matrices (*count, n, n) of exactly this condition number, with unrelated eigenvectors."""
    exponents = rng.uniform(-0.5, 0.5, (*count, n))
    exponents[..., 0], exponents[..., -1] = -0.5, 0.5
    vectors = rotation(rng, n, count, hermitian)
    matrices = (vectors * condition ** exponents[..., None, :]) @ vectors.conj().swapaxes(-1, -2)
    return (matrices + matrices.conj().swapaxes(-1, -2)) / 2
