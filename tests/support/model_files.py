"""Model files that must be refused, each with a word that its message must hold."""

import dataclasses
import json
import pickle

import numpy as np
import safetensors.numpy

from rtspd.registry.modelfile import dump_model


def with_tensor(model, name, tensor):
    return dataclasses.replace(model, tensors={**model.tensors, name: tensor})


def with_manifest(model, **changes):
    """The model's file with its manifest edited, and its checksum left as it was."""
    data = dump_model(model)
    header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
    manifest = json.loads(header["__metadata__"]["manifest"]) | changes
    return safetensors.numpy.save(safetensors.numpy.load(data), {"manifest": json.dumps(manifest)})


def _flipped(model):
    data = bytearray(dump_model(model))
    data[-8] ^= 1
    return bytes(data)


def _changed(name, change):
    return lambda model: dump_model(with_tensor(model, name, change(model.tensors[name])))


BAD_FILES = {
    "empty": (lambda model: b"", "empty"),
    "cut in the header": (lambda model: dump_model(model)[:200], "truncated"),
    "cut in the weights": (lambda model: dump_model(model)[:-9], "truncated"),
    "one bit flipped": (_flipped, "checksum"),
    "edited manifest": (lambda model: with_manifest(model, sample_rate=500), "checksum"),
    "pickled": (lambda model: pickle.dumps(dict(model.tensors)), "pickle"),
    "torch archive": (lambda model: b"PK\x03\x04" + bytes(100), "pickle"),
    "text": (lambda model: b"time,C3,C4\n0,1,2\n", "not a safetensors file"),
    "another program's": (lambda model: safetensors.numpy.save({"w": np.ones(3)}), "no rtspd"),
    "later format": (lambda model: with_manifest(model, format_version=99, new=1), "Upgrade"),
    "NaN weights": (_changed("head.weight", lambda weight: weight * np.nan), "NaN"),
    "wrong shape": (_changed("head.weight", lambda weight: weight[:, :-1]), "does not fit"),
    "indefinite reference": (_changed("reference", np.negative), "positive definite"),
}
