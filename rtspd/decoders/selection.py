"""Choosing the back end for a recipe and a device."""

from collections.abc import Mapping

from rtspd.arrays import Array
from rtspd.decoders import cpu
from rtspd.decoders.backend import Backend
from rtspd.decoders.folding import fold
from rtspd.decoders.recipe import Device, Recipe


def build_backend(recipe: Recipe, tensors: Mapping[str, Array], device: Device) -> Backend:
    """A back end that still has to be given its whitener."""
    classifier = recipe.classifier
    if classifier.kind == "spdnet":
        return cpu.SPDNetBackend(fold(classifier, tensors))
    if classifier.kind == "mdm":
        return cpu.MDMBackend(tensors["class_means"], classifier.metric)
    analytic = recipe.covariance.analytic != "off"
    return cpu.AnalyticTangentBackend() if analytic else cpu.TangentBackend()
