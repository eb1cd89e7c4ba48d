import numpy as np
import pytest
import torch
from torch.testing import assert_close

from rtspd.decoders.classifiers.spdnet.classifier import SPDNetClassifier
from rtspd.decoders.classifiers.spdnet.network import SPDNet
from tests.support.backends import NETWORKS
from tests.support.matrices import random_spd


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def batch(count, bands, n, condition=20.0):
    return torch.tensor(random_spd(np.random.default_rng(0), n, (count, bands), condition))


def test_matches_spd_learns_spdnet():
    models = pytest.importorskip("spd_learn.models")
    peer = models.SPDNet("cov", subspacedim=4, threshold=0.5, n_chans=7, n_outputs=3).double()
    ours = SPDNet(7, 3, [4], floor=0.5)
    ours.bimaps[0].free.data = peer.bimap.weight.detach()
    ours.head.load_state_dict(peer.classifier.state_dict())
    matrices = batch(5, 1, 7, condition=100)
    # Their weight was made orthogonal in float32.
    assert_close(ours(matrices), peer(matrices[:, 0]), atol=1e-5, rtol=0)


@pytest.mark.parametrize("batch_norm", ["off", "mean", "mean-variance"])
def test_gradients(batch_norm):
    net = SPDNet(4, 2, [3, 2], bands=2, batch_norm=batch_norm)
    assert torch.autograd.gradcheck(net, batch(3, 2, 4).requires_grad_(), fast_mode=True)


@pytest.mark.parametrize("batch_norm", ["off", "mean", "mean-variance"])
@pytest.mark.parametrize("spectrum", [[1.0, 1, 1, 1], [1.0, 1, 2, 2]])
def test_gradients_are_finite_at_repeated_eigenvalues(batch_norm, spectrum):
    net = SPDNet(4, 2, [4, 3], batch_norm=batch_norm)
    matrices = torch.tensor(spectrum, dtype=torch.float64).diag().repeat(3, 1, 1, 1)
    net(matrices).square().sum().backward()
    assert all(parameter.grad.isfinite().all() for parameter in net.parameters())


@pytest.mark.parametrize("network", NETWORKS)
def test_a_trained_network_survives_its_tensors(network):
    settings, matrices = SPDNetClassifier(**NETWORKS[network]), batch(8, 2, 12)
    net = SPDNet.of(settings, 2, 12, 2)
    optimizer = torch.optim.Adam(net.parameters(), 0.01)
    for _ in range(3):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(net(matrices), torch.arange(8) % 2).backward()
        optimizer.step()
    assert_close(SPDNet.from_tensors(settings, net.to_tensors())(matrices), net.eval()(matrices))


def test_no_layer_is_wider_than_its_input():
    shapes = [tuple(bimap.weight.shape[1:]) for bimap in SPDNet(5, 2, [32, 3, 4]).bimaps]
    assert shapes == [(5, 5), (5, 3), (3, 3)]
