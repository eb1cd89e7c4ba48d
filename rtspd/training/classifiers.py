"""Fitting each kind of classifier to centred windows."""

import numpy as np

from rtspd.arrays import Array, Tensors
from rtspd.decoders.recipe import Recipe
from rtspd.decoders.selection import build_backend
from rtspd.geometry.metrics import get_metric
from rtspd.registry.manifest import Manifest
from rtspd.training.centring import Centred
from rtspd.training.heads import fit_head


def fit_classifier(manifest: Manifest, data: Centred) -> Tensors:
    """The classifier's tensors, head included."""
    recipe, n_classes = manifest.recipe, len(manifest.classes)
    classifier = recipe.classifier
    if classifier.kind == "spdnet":
        from rtspd.training.spdnet import fit_spdnet

        return fit_spdnet(manifest, classifier, data)
    if classifier.kind == "zoo":
        from rtspd.training.zoo import fit_zoo

        return fit_zoo(recipe, classifier, data, n_classes)
    if classifier.kind == "mdm":
        metric, matrices = get_metric(classifier.metric), data.matrices
        means = [metric.mean(matrices[data.labels == k]) for k in range(n_classes)]
        return {
            "class_means": np.stack(means),
            "head.weight": np.eye(n_classes),
            "head.bias": np.zeros(n_classes),
        }
    features, _ = embed(recipe, {}, data)
    return fit_head(features, data.labels, data.weights, classifier.penalty).as_tensors()


def embed(recipe: Recipe, tensors: Tensors, data: Centred) -> tuple[Array, Array]:
    """The features and the gate's distance of each window, as decoding computes them."""
    # Centred windows have been through the projection already.
    rest = {name: tensor for name, tensor in tensors.items() if name != "projection"}
    backend = build_backend(recipe, rest, "cpu")
    shape = data.windows[0].matrix.shape
    backend.recenter(np.broadcast_to(np.eye(shape[-1]), shape).copy())
    features, distances = zip(*backend.embed_all(data.windows), strict=True)
    return np.stack(features), np.array(distances)
