"""Training an SPDNet from few trials.

From a random start, a network with thousands of weights only memorises thirty trials. So the
BiMaps start where the signal is expected, the head is fitted exactly, and gradient descent then
moves the BiMaps only as far as the trials can pay for.
"""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from rtspd.arrays import Array, Tensors
from rtspd.decoders.classifiers.base import Centred, Outline
from rtspd.decoders.classifiers.spdnet.classifier import SPDNetClassifier
from rtspd.decoders.classifiers.spdnet.network import SPDNet
from rtspd.decoders.classifiers.spdnet.priors import HeadPrior, head_prior, site_prior
from rtspd.decoders.devices import torch_device
from rtspd.decoders.head import Head, fit_head
from rtspd.geometry.functions import logm

_BATCH = 128


def fit_spdnet(manifest: Outline, settings: SPDNetClassifier, data: Centred) -> Tensors:
    device = torch_device(manifest.recipe.device)
    try:
        return _fit(manifest, settings, data, device)
    except torch.OutOfMemoryError:
        logging.getLogger(__name__).warning("The GPU ran out of memory; training on the CPU.")
        return _fit(manifest, settings, data, torch.device("cpu"))


def _fit(
    manifest: Outline, settings: SPDNetClassifier, data: Centred, device: torch.device
) -> Tensors:
    inputs = torch.tensor(data.matrices, device=device)
    net = _start(manifest, settings, data).to(device)
    penalty = settings.penalty * max(1, data.runs / (settings.pooled_above or data.runs))
    _fit_head(net, inputs, data, manifest, penalty)
    if settings.epochs:
        _fit_bimaps(net, inputs, data, settings, np.random.default_rng(manifest.recipe.seed))
        _fit_head(net, inputs, data, manifest, penalty)
    return net.to_tensors()


def _start(manifest: Outline, settings: SPDNetClassifier, data: Centred) -> SPDNet:
    """A network whose BiMaps keep the most promising directions."""
    (bands, n, _), n_classes = data.windows[0].matrix.shape, len(manifest.classes)
    with torch.random.fork_rng([]):  # Leaves the caller's random numbers as they were.
        net = SPDNet.of(settings, bands, n, n_classes)
    sites = site_prior(manifest)
    directions = np.eye(n)[:, sites.order] if sites else _contrasts(data, n_classes)
    for depth, bimap in enumerate(net.bimaps):
        _, n_in, n_out = bimap.free.shape
        start = directions if depth == 0 else np.eye(n_in)
        bimap.free.data[:] = torch.tensor(start[..., :n_out].copy())
    return net


def _contrasts(data: Centred, n_classes: int) -> Array:
    """Orthonormal directions, first those in which the classes differ most, as CSP finds them."""
    tangents = logm(data.matrices)
    means = np.stack([tangents[data.labels == k].mean(axis=0) for k in range(n_classes)])
    means -= means.mean(axis=0)
    return np.linalg.eigh((means @ means).sum(axis=0)).eigenvectors[..., ::-1]


@torch.no_grad()
def _fit_head(
    net: SPDNet, inputs: Tensor, data: Centred, manifest: Outline, penalty: float
) -> None:
    if net.norm:  # Its statistics become those of all the windows.
        momentum, net.norm.momentum = net.norm.momentum, 1.0
        net.train().features(inputs)
        net.norm.momentum = momentum
    features = net.eval().features(inputs).cpu().numpy()
    head = _anatomical_head(features, data, manifest, penalty)
    net.head.weight.copy_(torch.tensor(head.weight))
    net.head.bias.copy_(torch.tensor(head.bias))


def _anatomical_head(features: Array, data: Centred, manifest: Outline, penalty: float) -> Head:
    """Commands differ from each other between the sides, but from rest on both sides alike."""
    fit, prior = (
        partial(fit_head, features, data.labels, data.weights, penalty),
        head_prior(manifest),
    )
    lateral, commands = fit(prior), manifest.recipe.evidence.commands(manifest.classes)
    if not isinstance(prior, HeadPrior) or len(commands) in (0, len(manifest.classes)):
        return lateral
    head = fit(replace(prior, symmetric=1.0))
    for own, other in zip(head, lateral, strict=True):
        change = other[commands] - own[commands]
        own[commands] += change - change.mean(axis=0)
    return head


def _fit_bimaps(
    net: SPDNet, inputs: Tensor, data: Centred, settings: SPDNetClassifier, rng: np.random.Generator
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
