import numpy as np
import pytest
import torch
from pyriemann.estimation import Covariances
from pyriemann.geometry.distance import distance
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from sklearn.covariance import shrunk_covariance
from torch.autograd import gradcheck
from torch.testing import assert_close

from rtspd.decoders import layers
from tests.support.matrices import random_spd

SPECTRAL = {
    "logm": layers.logm,
    "expm": layers.expm,
    "inverse root": lambda matrix: layers.powm(matrix, -0.5),
    "ReEig": layers.ReEig(1.5),
    "LogEig": layers.LogEig(),
}
REPEATED = {"identity": [1.0, 1, 1, 1], "pairs": [1.0, 1, 2, 2], "nearly": [1, 1 + 1e-13, 2, 2]}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture
def theirs():
    return pytest.importorskip("spd_learn.modules")


def spd(n, *count, condition=20.0, hermitian=False):
    return torch.tensor(random_spd(np.random.default_rng(0), n, count, condition, hermitian))


def test_covariance_matches_pyriemann_and_numpy():
    signal = torch.randn(3, 5, 40, dtype=torch.float64) + 7
    assert_close(layers.Covariance()(signal).numpy(), Covariances("scm").transform(signal.numpy()))
    assert_close(layers.Covariance(bessel=True)(signal[0]).numpy(), np.cov(signal[0].numpy()))


@pytest.mark.parametrize("intensity", [0.0, 0.3, 1.0])
def test_shrinkage_matches_scikit_learn(intensity):
    matrix = spd(5)
    assert_close(
        layers.Shrinkage(intensity)(matrix).numpy(), shrunk_covariance(matrix.numpy(), intensity)
    )


def test_logeig_is_pyriemanns_tangent_space_at_the_identity():
    matrices = spd(6, 4, condition=1e6)
    assert_close(layers.LogEig()(matrices).numpy(), tangent_space(matrices.numpy(), np.eye(6)))


@pytest.mark.parametrize(("name", "arguments"), [("ReEig", [0.5]), ("LogEig", [])])
def test_values_and_gradients_match_spd_learn(theirs, name, arguments):
    results = []
    for library in (layers, theirs):
        matrices = spd(6, 4).requires_grad_()
        output = getattr(library, name)(*arguments)(matrices)
        output.sin().sum().backward()
        results.append((output, matrices.grad))
    assert_close(*results)


def test_bimap_matches_spd_learn(theirs):
    ours, peer = layers.BiMap(6, 3).double(), theirs.BiMap(6, 3, parametrized=False)
    peer.weight.data = ours.weight.detach()[None]
    assert_close(ours(spd(6, 4)), peer(spd(6, 4)))


def test_batch_norm_matches_spd_learn_in_evaluation(theirs):
    ours = layers.SPDBatchNorm(4, variance=True).double().eval()
    peer = theirs.SPDBatchNormMeanVar(4, eps=1e-8, dtype=torch.float64).eval()
    ours.running_mean, peer.running_mean = spd(4, condition=3), spd(4, condition=3)[None]
    ours.running_variance.fill_(2.5)
    peer.running_var.fill_(2.5)
    assert_close(ours(spd(4, 5)), peer(spd(4, 5)))


@pytest.mark.parametrize("name", SPECTRAL)
def test_spectral_gradients(name):
    assert gradcheck(SPECTRAL[name], spd(4, 2).requires_grad_())


def test_gradient_of_a_hermitian_logarithm():
    assert gradcheck(layers.logm, spd(3, hermitian=True).requires_grad_())


@pytest.mark.parametrize("spectrum", REPEATED)
@pytest.mark.parametrize("name", SPECTRAL)
def test_gradients_are_right_at_repeated_eigenvalues(name, spectrum):
    matrix = torch.tensor(REPEATED[spectrum], dtype=torch.float64).diag().requires_grad_()
    assert gradcheck(SPECTRAL[name], matrix)


def test_gradient_is_finite_where_reeig_has_made_eigenvalues_equal():
    matrices = spd(6, 3, condition=1e4).float().requires_grad_()
    layers.LogEig()(layers.ReEig(1.0)(matrices)).square().sum().backward()
    assert matrices.grad.isfinite().all()
    assert matrices.grad.any()


@pytest.mark.parametrize(
    "make",
    [
        lambda: layers.BiMap(3, 2),
        lambda: layers.Shrinkage(learnable=True),
        lambda: layers.SPDBatchNorm(3, variance=True, bias=True),
    ],
    ids=["BiMap", "Shrinkage", "SPDBatchNorm"],
)
def test_gradients_of_inputs_and_parameters(make):
    layer = make().double()
    names, values = zip(*layer.named_parameters(), strict=True)

    def apply(matrices, *parameters):
        own = dict(zip(names, parameters, strict=True))
        return torch.func.functional_call(layer, own, matrices)

    assert gradcheck(apply, (spd(3, 3, condition=4).requires_grad_(), *values), fast_mode=True)


def test_bimap_stays_on_the_stiefel_manifold():
    bimap, matrices = layers.BiMap(7, 3, bands=2).double(), spd(7, 5, 2)
    start, optimizer = bimap.weight.detach(), torch.optim.SGD(bimap.parameters(), lr=1.0)
    for _ in range(20):
        optimizer.zero_grad()
        bimap(matrices).square().sum().backward()
        optimizer.step()
    assert (bimap.weight - start).abs().max() > 0.1
    assert_close(bimap.weight.mT @ bimap.weight, torch.eye(3).double().expand(2, 3, 3))


def test_bimap_refuses_to_grow():
    with pytest.raises(ValueError, match="cannot grow"):
        layers.BiMap(3, 4)


def shifted_batch():
    shift = spd(4, condition=30)
    return shift @ spd(4, 32, condition=4) @ shift


def test_batch_norm_moves_the_mean_to_the_identity():
    output = layers.SPDBatchNorm(4).double()(shifted_batch())
    assert distance(mean_riemann(output.numpy()), np.eye(4)) < 1e-3


def test_batch_norm_scales_the_spread_to_one():
    output = layers.SPDBatchNorm(4, variance=True).double()(shifted_batch()).detach().numpy()
    assert np.mean([distance(each, np.eye(4)) ** 2 for each in output]) == pytest.approx(1)


def test_batch_norm_moves_the_mean_on_to_its_bias():
    norm, target = layers.SPDBatchNorm(4, bias=True).double(), spd(4, condition=5)
    norm.log_bias.data = layers.logm(target)
    assert distance(mean_riemann(norm(shifted_batch()).detach().numpy()), target.numpy()) < 1e-3


def test_running_statistics_converge_and_rest_in_evaluation():
    norm, batch = layers.SPDBatchNorm(4, variance=True, momentum=0.5).double(), shifted_batch()
    for _ in range(40):
        trained = norm(batch)
    norm.eval()(spd(4, 3))
    assert_close(norm(batch), trained)


def test_batch_norm_treats_each_band_on_its_own():
    bands = torch.stack([shifted_batch(), spd(4, 32)], dim=1)
    together = layers.SPDBatchNorm(4, bands=2, variance=True).double()(bands)
    assert_close(together[:, 1], layers.SPDBatchNorm(4, variance=True).double()(bands[:, 1]))


def test_batch_norm_has_a_finite_gradient_when_all_matrices_are_equal():
    batch = torch.eye(4, dtype=torch.float64).repeat(3, 1, 1).requires_grad_()
    layers.SPDBatchNorm(4, variance=True).double()(batch).sum().backward()
    assert batch.grad.isfinite().all()
