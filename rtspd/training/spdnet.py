"""Training an SPDNet from few trials."""

import numpy as np
import torch
from torch.nn import functional

from rtspd.arrays import Array, Tensors
from rtspd.decoders.devices import torch_device
from rtspd.decoders.recipe import Recipe, SPDNetSettings
from rtspd.decoders.spdnet import SPDNet
from rtspd.training.centring import Centred
from rtspd.training.heads import fit_head

_BATCH = 256


def fit_spdnet(recipe: Recipe, settings: SPDNetSettings, data: Centred, n_classes: int) -> Tensors:
    matrices = data.matrices
    _, bands, n, _ = matrices.shape
    device = torch_device(recipe.device)
    with torch.random.fork_rng([]):
        net = SPDNet.of(settings, bands, n, n_classes)
    _start(net, data, n_classes)
    net.to(device)
    inputs, labels, weights = (
        torch.tensor(each, device=device) for each in (matrices, data.labels, data.weights)
    )
    _refit_head(net, inputs, data, settings.penalty)
    optimizer = torch.optim.Adam(net.features.parameters(), settings.learning_rate)
    order = np.random.default_rng(recipe.seed)
    net.train()
    for _ in range(settings.epochs):
        batch = torch.tensor(order.permutation(len(inputs))[:_BATCH], device=device)
        losses = functional.cross_entropy(net(inputs[batch]), labels[batch], reduction="none")
        net.zero_grad()
        (losses @ weights[batch]).backward()
        optimizer.step()
    _refit_head(net, inputs, data, settings.penalty)
    return net.to_tensors()


def _start(net: SPDNet, data: Centred, n_classes: int) -> None:
    matrices = data.matrices
    from rtspd.geometry.functions import logm

    logs = logm(matrices)
    means = np.stack([logs[data.labels == k].mean(0) for k in range(n_classes)])
    means -= means.mean(0)
    directions = np.linalg.eigh((means @ means).sum(0))[1][..., ::-1]
    for depth, bimap in enumerate(net.bimaps):
        _, n_in, n_out = bimap.free.shape
        start: Array = directions if depth == 0 else np.eye(n_in)
        bimap.free.data[:] = torch.tensor(start[..., :n_out].copy())


@torch.no_grad()
def _refit_head(net: SPDNet, inputs: torch.Tensor, data: Centred, penalty: float) -> None:
    net.eval()
    head = fit_head(net.features(inputs).cpu().numpy(), data.labels, data.weights, penalty)
    net.head.weight.copy_(torch.tensor(head.weight))
    net.head.bias.copy_(torch.tensor(head.bias))
