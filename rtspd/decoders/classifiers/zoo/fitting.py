"""Training one of spd-learn's networks on whitened windows."""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from rtspd.arrays import Array, Tensors
from rtspd.decoders.classifiers.base import Centred
from rtspd.decoders.classifiers.zoo.networks import CLASS_NAMES, as_input, build_network, to_tensors
from rtspd.decoders.classifiers.zoo.settings import Shape, ZooClassifier
from rtspd.decoders.devices import torch_device
from rtspd.decoders.recipe import Recipe
from rtspd.engine.signal_check import Usable
from rtspd.errors import SettingsError

_LONGEST_GRADIENT = 5.0


def fit_zoo(recipe: Recipe, settings: ZooClassifier, data: Centred, n_classes: int) -> Tensors:
    """The network's tensors. A GPU that runs out of memory hands the job to the CPU."""
    try:
        return _fit(recipe, settings, data, n_classes, torch_device(recipe.device))
    except torch.cuda.OutOfMemoryError:
        return _fit(recipe, settings, data, n_classes, torch.device("cpu"))


def _fit(
    recipe: Recipe, settings: ZooClassifier, data: Centred, n_classes: int, device: torch.device
) -> Tensors:
    windows = np.stack([_at_level_one(window, settings) for window in data.windows])
    bands, channels, samples = windows.shape[1:]
    shape = Shape(bands, channels, samples, n_classes, samples / recipe.window_s)
    inputs = as_input(settings, torch.from_numpy(windows)).to(device)
    with torch.random.fork_rng([device] if device.type == "cuda" else []):
        torch.manual_seed(recipe.seed)
        try:
            network = build_network(recipe, settings, shape).to(device)
            network.eval()(inputs[:1])
        except torch.cuda.OutOfMemoryError:
            raise
        except (RuntimeError, ZeroDivisionError) as error:
            raise SettingsError(
                f"{CLASS_NAMES[settings.network.architecture]} cannot take {shape.rows} channels "
                f"of {samples} samples with these settings ({error}). Lengthen window_s, or make "
                "the kernels, lags or patches under classifier.network smaller."
            ) from None
        _descend(network, settings, inputs, data)
    return to_tensors(network, shape)


def _at_level_one(window: Usable, settings: ZooClassifier) -> Array:
    """(bands, channels, time). ReEig's floor is absolute, and would flatten a signal in volts."""
    if not settings.reads_samples or window.samples is None:
        return window.matrix
    return window.samples.mT / math.sqrt(window.level)


def _descend(network: nn.Module, settings: ZooClassifier, inputs: Tensor, data: Centred) -> None:
    labels = torch.tensor(data.labels, device=inputs.device)
    weights = torch.tensor(data.weights / data.weights.mean()).to(inputs)
    # Equal batches, because a batch norm cannot take a last one of a single window.
    n_batches = math.ceil(len(inputs) / settings.batch_size)
    optimizer = torch.optim.AdamW(
        network.parameters(), settings.learning_rate, weight_decay=settings.weight_decay
    )
    # The weights come to rest in the end, which lets the batch norms' running means catch up.
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, settings.epochs * n_batches)
    network.train()
    for _ in range(settings.epochs):
        for batch in torch.randperm(len(inputs)).to(inputs.device).tensor_split(n_batches):
            optimizer.zero_grad()
            try:
                logits = network(inputs[batch])
                losses = functional.cross_entropy(logits, labels[batch], reduction="none")
                (losses * weights[batch]).mean().backward()  # type: ignore[no-untyped-call]
                length = nn.utils.clip_grad_norm_(network.parameters(), _LONGEST_GRADIENT)
            except torch.linalg.LinAlgError:  # type: ignore[attr-defined]
                length = torch.tensor(math.nan)
            if not length.isfinite():
                raise SettingsError(
                    "Training diverged. Lower classifier.learning_rate, or use "
                    "--set classifier.precision=float64."
                )
            optimizer.step()
            schedule.step()
