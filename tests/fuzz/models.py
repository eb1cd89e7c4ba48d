"""Model files: their bytes, and manifests and tensors that carry a valid checksum."""

import json

import atheris
import numpy as np
import safetensors.numpy

# Imported first, since numba cannot compile instrumented code.
import rtspd.decoders.decoder
import rtspd.decoders.predictor  # noqa: F401
from tests.fuzz.harness import fuzz

with atheris.instrument_imports(include=["rtspd"]):
    from rtspd.registry.modelfile import _checksum, dump_model, parse_model

from tests.support.models import simulated_model

MODEL = simulated_model()
FILE = dump_model(MODEL)
VALUES = [
    *(None, True, 0, 1, -1, 2, 3, 17, 1000, 10**9, 10**30, 1e-300, 1e-6, 0.5, 124.99, 1e300),
    *("", "x", "\ud800", "off", "p300", "ssvep", "mdm", "cuda", float("nan")),
    *([], [0], [1, 1], [64, 2], [30, 8], [[0, 1e9]], [[1e-9, 2e-9]], ["C3", "c3"], {}, {"a": 1}),
]


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def signed_mutant(source):
    fields, tensors = json.loads(MODEL.manifest.model_dump_json()), dict(MODEL.tensors)
    for _ in range(source.ConsumeIntInRange(1, 3)):
        if source.ConsumeIntInRange(0, 4):
            node, key = source.PickValueInList(list(places(fields)))
            node[key] = json.loads(json.dumps(source.PickValueInList(VALUES)))
            continue
        name = source.PickValueInList(sorted(tensors))
        old = tensors[name]
        with np.errstate(all="ignore"):
            scaled = [old * factor for factor in (0, -1, 1e-300, 1e300)]
            cast = [old.astype(kind) for kind in (bool, np.int8, np.float16)]
        reshaped = [old.T, old.ravel(), old.ravel()[:0], old[None], np.ones_like(old)]
        tensors[name] = np.array(source.PickValueInList(scaled + cast + reshaped), order="C")
    fields["checksum"] = _checksum(fields, tensors)
    return safetensors.numpy.save(tensors, metadata={"manifest": json.dumps(fields)})


def check(data):
    source = atheris.FuzzedDataProvider(data)
    if source.ConsumeIntInRange(0, 3):
        content = signed_mutant(source)
    else:
        start, patch = source.ConsumeIntInRange(0, len(FILE)), source.ConsumeBytes(64)
        content = FILE[:start] + patch + FILE[start + len(patch) :]
    parse_model(content).verify()


if __name__ == "__main__":
    fuzz(check, [np.random.default_rng(seed).bytes(24) for seed in range(64)])
