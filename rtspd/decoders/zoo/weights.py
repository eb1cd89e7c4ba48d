"""A network's weights as a model's tensors, and back.

The tensors are the weights in effect, and not the free parameters behind them. So a file does not
depend on how torch keeps a matrix orthogonal, and decoding does not repeat that work at each hop.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from rtspd.arrays import Array, Tensors
from rtspd.decoders.recipe import Recipe
from rtspd.decoders.zoo.networks import build_network
from rtspd.decoders.zoo.settings import Shape, ZooSettings
from rtspd.errors import InputError

_PREFIX = "network."


def to_tensors(network: nn.Module, shape: Shape) -> Tensors:
    """The weights in float64, under a head that passes the logits on. `network` is not changed."""
    tensors = {
        name: np.atleast_1d(weight.detach().cpu().double().numpy()).copy()
        for name, _, _, weight in _weights(network)
    }
    return tensors | {
        "zoo.samples": np.array([float(shape.samples)]),
        "head.weight": np.eye(shape.classes),
        "head.bias": np.zeros(shape.classes),
    }


def from_tensors(recipe: Recipe, settings: ZooSettings, tensors: Mapping[str, Array]) -> nn.Module:
    """The network in a model's tensors, on the CPU and fit only for inference."""
    bands, channels, _ = tensors["reference"].shape
    samples = int(tensors["zoo.samples"].item())
    shape = Shape(bands, channels, samples, len(tensors["head.bias"]), samples / recipe.window_s)
    with torch.random.fork_rng([]):
        network = build_network(recipe, settings, shape)
    # Safe on a network of our own. On a deep copy it would break the original.
    for module in list(network.modules()):
        for attribute in list(getattr(module, "parametrizations", ())):
            parametrize.remove_parametrizations(module, attribute)
    for name, module, attribute, fresh in list(_weights(network)):
        weight = torch.tensor(_fitting(name, tensors.get(name), fresh)).to(fresh.dtype)
        getattr(module, attribute).data = weight
    return network.eval().requires_grad_(False)


def _weights(network: nn.Module) -> Iterator[tuple[str, nn.Module, str, Tensor]]:
    """Each weight's name as a tensor, its module, its name there, and its value."""
    for path, module in network.named_modules(prefix=_PREFIX.rstrip(".")):
        if "parametrizations" in path.split("."):
            continue
        own = [*module.named_parameters(recurse=False), *module.named_buffers(recurse=False)]
        for attribute in [*dict(own), *getattr(module, "parametrizations", ())]:
            yield f"{path}.{attribute}", module, attribute, getattr(module, attribute)


def _fitting(name: str, stored: Array | None, fresh: Tensor) -> Array:
    shape = tuple(fresh.shape)
    if stored is not None and stored.dtype == np.float64:
        if stored.shape == (shape or (1,)):
            return stored.reshape(shape)
        # Training gives leading axes to TSMNet's running variance and to Green's running mean.
        if ".running_" in name and len(shape) < 2 and stored.shape[-1:] == (shape or (1,)):
            return stored
    raise InputError(f"Its recipe needs a tensor {name!r} of float64 {shape}.")
