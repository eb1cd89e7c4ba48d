"""Building spd-learn's networks from a recipe."""

import importlib
import math
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from rtspd.decoders.recipe import Recipe
from rtspd.decoders.zoo.settings import GreenSettings, Shape, ZooSettings
from rtspd.errors import SettingsError, UnavailableError

CLASS_NAMES = {
    "tsmnet": "TSMNet",
    "tensorcspnet": "TensorCSPNet",
    "matt": "MAtt",
    "green": "Green",
    "eegspdnet": "EEGSPDNet",
    "phasespdnet": "PhaseSPDNet",
    "spdnet": "SPDNet",
}
_FUNCTION_ARGUMENTS = ("covariance_method", "pool_method", "cov_method")
_WIDEST = 1024
_MOST_VALUES = 2**26


def spd_learn() -> Any:
    """The package, or an error that says how to get it."""
    try:
        package = importlib.import_module("spd_learn")
    except ImportError:
        raise UnavailableError(
            "This architecture comes from spd-learn, which is not installed. In your clone of "
            'rtspd, run: pip install ".[zoo]"'
        ) from None
    # On a rank-deficient signal it would warn at every hop, each time in other words.
    package.functional.numerical_config.warn_on_clamp = False
    return package


def dtype_of(settings: ZooSettings) -> torch.dtype:
    return torch.float32 if settings.precision == "float32" else torch.float64


def build_network(recipe: Recipe, settings: ZooSettings, shape: Shape) -> nn.Module:
    """An untrained network, on the CPU. Its weights come from torch's global generator."""
    _check_recipe(recipe, settings, shape)
    library, network = spd_learn(), settings.network
    arguments = network.model_dump(exclude={"architecture", "sizes"})
    arguments |= {"n_chans": shape.rows, "n_outputs": shape.classes}
    for name in arguments.keys() & _FUNCTION_ARGUMENTS:
        arguments[name] = getattr(library.functional, arguments[name])
    if network.architecture == "tensorcspnet":
        dims = [size for pair in pairwise([shape.channels, *network.sizes]) for size in pair]
        arguments |= {"n_chans": shape.channels, "n_freqs": shape.bands, "dims": tuple(dims)}
    elif network.architecture == "matt":
        arguments["attention_in_features"] = network.temporal_out_channels
    elif network.architecture == "eegspdnet":
        factor, depth = network.bimap_sizes
        if factor**depth > network.n_filters * shape.rows:
            raise SettingsError("EEGSPDNet's BiMaps shrink its matrix away. Lower bimap_sizes.")
    elif network.architecture == "green":
        arguments |= _wavelets(recipe, network, shape) | {"dtype": dtype_of(settings)}
    built: nn.Module = getattr(library.models, CLASS_NAMES[network.architecture])(**arguments)
    return built.to(dtype_of(settings))


def as_input(settings: ZooSettings, windows: Tensor) -> Tensor:
    """Whitened (batch, bands, channels, time) windows, as the network takes them."""
    windows = windows.to(dtype_of(settings))
    return windows if settings.network.architecture == "tensorcspnet" else windows.flatten(1, 2)


def _wavelets(recipe: Recipe, network: GreenSettings, shape: Shape) -> dict[str, float]:
    """Wavelets across the pass band. spd-learn's lie at 1 to 8 Hz, where we leave no signal."""
    rate = network.sfreq or shape.sample_rate
    if not 2 <= network.bulk(shape).taps <= shape.samples:
        raise SettingsError(
            f"Green's wavelets of {network.kernel_width_s:g} s do not fit a window of "
            f"{shape.samples} samples. Change classifier.network.kernel_width_s."
        )
    edges = [edge for band in recipe.filters.bands for edge in band] or [1, min(64, rate / 2)]
    low, high = math.log2(min(edges)), math.log2(max(edges))
    margin = (high - low) / network.n_freqs_init / 2
    return {"sfreq": rate, "oct_min": low + margin, "oct_max": high - margin}


def _check_recipe(recipe: Recipe, settings: ZooSettings, shape: Shape) -> None:
    name = CLASS_NAMES[settings.network.architecture]
    if settings.reads_samples and recipe.paradigm in ("p300", "matrices"):
        raise SettingsError(
            f"{name} reads a window of signal, which paradigm {recipe.paradigm} does not give it. "
            "Use the spdnet, tangent or mdm classifier."
        )
    if settings.reads_samples and recipe.covariance.correlation:
        raise SettingsError(
            f"{name} needs the signal whitened by its covariance. Turn covariance.correlation off."
        )
    if not settings.reads_samples and shape.bands > 1:
        raise SettingsError("spd-learn's SPDNet takes one covariance. Give filters.bands one band.")
    bulk = settings.network.bulk(shape)
    values = bulk.matrices * bulk.width**2 + bulk.signals * shape.samples + bulk.weights
    values += shape.rows * bulk.taps * shape.samples  # A convolution may unfold its input.
    if bulk.width > _WIDEST or values > _MOST_VALUES:
        raise SettingsError(
            f"This {name} is too large to decode with: {values:,} values, in matrices up to "
            f"{bulk.width} wide. Use fewer filters, or fewer channels with reduction.method=pca."
        )
