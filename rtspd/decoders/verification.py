"""Trying a model out before anyone depends on it."""

import math
from itertools import accumulate, pairwise

import numpy as np

from rtspd.decoders.blueprint import Blueprint
from rtspd.decoders.decoder import Decoder
from rtspd.decoders.predictor import Predictor
from rtspd.decoders.recipe import StreamSettings
from rtspd.engine.expansion import feature_shape
from rtspd.engine.frontend import window_and_hop
from rtspd.engine.intake import Intake
from rtspd.errors import InputError, ModelFileError
from rtspd.geometry.functions import diagonal

_POSITIVE_DEFINITE = ("reference", "class_means", "norm.mean", "zoo.colour")
_POSITIVE = ("scatter", "class_counts", "norm.power", "zoo.level", "zoo.samples")
_MAY_BE_COMPLEX = ("reference", "class_means", "class_offsets")
_LARGEST = 1e30


def rehearse(blueprint: Blueprint, settings: StreamSettings, sample_rate: float) -> None:
    """Decode a little noise and throw it away, which loads all the code that decoding runs."""
    recipe, n_channels = blueprint.recipe, len(blueprint.channels)
    lenient = {"gate": {"noisy_ratio": 1e9}, "recentering": {"mode": "running", "update_s": 1e-6}}
    intake = Intake(n_channels, range(n_channels), sample_rate, blueprint.sample_rate)
    decoder = Decoder(blueprint, intake, settings.updated(lenient))
    decoder.mark("", 0.0)
    amplitudes = np.sqrt(np.diagonal(blueprint.tensors["covariance"][0])[:n_channels])
    n_samples = math.ceil((recipe.window_s + 2 * recipe.hop_s) * sample_rate) + 8
    noise = np.random.default_rng(0).standard_normal((n_samples, n_channels))
    decoder.push(noise * amplitudes, newest_only=True)
    decoder.push(noise[:1], [n_samples / sample_rate])
    decoder.settle()


def verify(blueprint: Blueprint) -> None:
    """Raise `ModelFileError` unless the tensors fit the recipe and give a finite answer."""
    settings = StreamSettings.of(blueprint.recipe, {"device": "cpu"})
    try:
        _check_tensors(blueprint)
        [answer] = Predictor(blueprint, settings).try_out()
        if answer.status != "ok":
            raise InputError(f"A test run failed: {answer.reason}.")
        if blueprint.recipe.paradigm != "matrices":
            rehearse(blueprint, settings, blueprint.sample_rate)
    except (ValueError, ArithmeticError, RuntimeError) as error:  # The last is torch's.
        raise ModelFileError(f"The model cannot be used. {error} Train it again.") from None


def _check_tensors(blueprint: Blueprint) -> None:
    complex_ = blueprint.recipe.covariance.analytic == "acov"
    for name, shape in _shapes(blueprint).items():
        tensor = blueprint.tensors.get(name)
        dtype = np.complex128 if complex_ and name in _MAY_BE_COMPLEX else np.float64
        if tensor is None or tensor.shape != shape or tensor.dtype != dtype or not tensor.size:
            raise InputError(f"Its recipe needs a tensor {name!r} of {dtype.__name__} {shape}.")
        if not (np.abs(tensor) < _LARGEST).all():
            raise InputError(f"Its tensor {name!r} has NaN, infinite or absurd values.")
        if name in _POSITIVE and not (tensor > 0).all():
            raise InputError(f"Its tensor {name!r} is not positive.")
        if name in _POSITIVE_DEFINITE and not (np.linalg.eigvalsh(tensor) > 0).all():
            raise InputError(f"Its tensor {name!r} is not positive definite.")
    if not (diagonal(blueprint.tensors["covariance"]) > 0).all():
        raise InputError("Its tensor 'covariance' has a channel with no variance.")
    if blueprint.recipe.classifier.reads_samples:
        window, _ = window_and_hop(blueprint.recipe, blueprint.sample_rate)
        if blueprint.tensors["zoo.samples"].item() != window:
            raise InputError(f"Its network was not made for its window of {window} samples.")


def _shapes(blueprint: Blueprint) -> dict[str, tuple[int, ...]]:
    recipe, tensors, n_classes = blueprint.recipe, blueprint.tensors, len(blueprint.classes)

    def size(name: str, axis: int) -> int:
        tensor = tensors.get(name)
        return tensor.shape[axis] if tensor is not None and tensor.ndim > axis else 0

    shapes: dict[str, tuple[int, ...]] = {}
    bands, n = feature_shape(recipe, len(blueprint.channels))
    if recipe.paradigm == "p300":
        window, _ = window_and_hop(recipe, blueprint.sample_rate)
        shapes["prototypes"] = (bands, window, size("prototypes", 2))
        n += size("prototypes", 2)
    shapes["covariance"] = (bands, n, n)
    if "projection" in tensors:
        shapes["projection"] = (bands, min(size("projection", 1), n), n)
        n = size("projection", 1)
    if recipe.covariance.analytic == "acov":
        n //= 2
    shapes |= {
        "reference": (bands, n, n),
        "class_offsets": (n_classes, bands, n, n),
        "class_counts": (n_classes,),
        "scatter": (1,),
        "gate": (2,),
    }

    classifier = recipe.classifier
    if classifier.kind == "spdnet":
        widths = list(accumulate([n, *classifier.sizes], min))
        shapes |= {f"bimap.{i}": (bands, *pair) for i, pair in enumerate(pairwise(widths))}
        n = widths[-1]
        if classifier.batch_norm != "off":
            shapes |= {"norm.mean": (bands, n, n), "norm.power": (bands,)}
    elif classifier.kind == "mdm":
        shapes["class_means"] = (n_classes, bands, n, n)
    elif classifier.kind == "zoo":  # The network checks its own weights as it loads them.
        shapes["zoo.samples"] = (1,)
        if "zoo.colour" in tensors or "zoo.level" in tensors:
            shapes |= {"zoo.colour": (bands, n, n), "zoo.level": (1,)}
    return shapes | {"head.weight": (n_classes, size("head.weight", 1)), "head.bias": (n_classes,)}
