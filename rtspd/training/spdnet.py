"""Training an SPDNet from few trials.

From a random start, a network with thousands of weights only memorises thirty trials. So the
BiMaps start where the signal is expected, the head is fitted exactly, and gradient descent then
moves the BiMaps only as far as the trials can pay for.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from rtspd.arrays import Array, Tensors
from rtspd.decoders.devices import torch_device
from rtspd.decoders.recipe import Recipe, SPDNetSettings
from rtspd.decoders.spdnet import SPDNet
from rtspd.geometry.functions import logm
from rtspd.training.centring import Centred
from rtspd.training.heads import fit_head
from rtspd.training.priors import SitePrior

_BATCH = 128


def fit_spdnet(recipe: Recipe, settings: SPDNetSettings, data: Centred, n_classes: int) -> Tensors:
    matrices, device = data.matrices, torch_device(recipe.device)
    _, bands, n, _ = matrices.shape
    with torch.random.fork_rng([]):  # Its random start is overwritten, and is no one's business.
        net = SPDNet.of(settings, bands, n, n_classes)
    prior = _start(net, settings, data, n_classes)
    net.to(device)
    inputs = torch.tensor(matrices, device=device)

    _fit_head(net, inputs, data, settings.penalty, prior)
    if settings.epochs:
        _fit_bimaps(net, inputs, data, settings, np.random.default_rng(recipe.seed))
        _fit_head(net, inputs, data, settings.penalty, prior)
    return net.to_tensors()


def _start(
    net: SPDNet, settings: SPDNetSettings, data: Centred, n_classes: int
) -> Callable[[Array], Array]:
    """Set the BiMaps to keep the most promising directions; return the head's prior."""
    bands, n, _ = net.bimaps[0].free.shape
    sites = SitePrior(data.sites, settings.focus) if data.sites else None
    prior: Callable[[Array], Array] = np.asarray
    if sites and sites.applies:
        directions = np.eye(n)[:, sites.order]
        prior = sites.head_prior(net.bimaps[-1].free.shape[-1], bands, settings.symmetric)
    else:
        directions = _contrasts(data, n_classes)
    for depth, bimap in enumerate(net.bimaps):
        _, n_in, n_out = bimap.free.shape
        start = directions if depth == 0 else np.eye(n_in)
        bimap.free.data[:] = torch.tensor(start[..., :n_out].copy())
    return prior


def _contrasts(data: Centred, n_classes: int) -> Array:
    """Orthonormal directions, first those in which the classes differ most, as CSP finds them."""
    tangents = logm(data.matrices)
    means = np.stack([tangents[data.labels == k].mean(axis=0) for k in range(n_classes)])
    means -= means.mean(axis=0)
    return np.linalg.eigh((means @ means).sum(axis=0)).eigenvectors[..., ::-1]


@torch.no_grad()
def _fit_head(
    net: SPDNet, inputs: Tensor, data: Centred, penalty: float, prior: Callable[[Array], Array]
) -> None:
    if net.norm:  # Its statistics become those of all the windows.
        momentum, net.norm.momentum = net.norm.momentum, 1.0
        net.train().features(inputs)
        net.norm.momentum = momentum
    features = net.eval().features(inputs).cpu().numpy()
    head = fit_head(prior(features), data.labels, data.weights, penalty)
    net.head.weight.copy_(torch.tensor(prior(head.weight)))
    net.head.bias.copy_(torch.tensor(head.bias))


def _fit_bimaps(
    net: SPDNet, inputs: Tensor, data: Centred, settings: SPDNetSettings, rng: np.random.Generator
) -> None:
    labels, weights = (torch.tensor(a, device=inputs.device) for a in (data.labels, data.weights))
    starts = [bimap.weight.detach() for bimap in net.bimaps]
    optimizer = torch.optim.Adam(net.features.parameters(), settings.learning_rate)
    net.train()
    for _ in range(settings.epochs):
        for rows in np.array_split(rng.permutation(len(inputs)), -(-len(inputs) // _BATCH)):
            losses = functional.cross_entropy(net(inputs[rows]), labels[rows], reduction="none")
            moves = [
                (b.weight - start).square().sum()
                for b, start in zip(net.bimaps, starts, strict=True)
            ]
            loss = losses @ weights[rows] * (len(inputs) / len(rows)) + settings.anchor * sum(moves)
            net.zero_grad()
            torch.autograd.backward(loss)
            optimizer.step()
