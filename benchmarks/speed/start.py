"""How long a fresh process takes to get ready, and whether its first answer then stalls."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.speed.bench import hops_for, model_for
from rtspd.cli.output import print_table
from rtspd.registry.modelfile import write_model

_RTSPD = "import rtspd; decoder = rtspd.load('model.safetensors').stream(settings={'device': %r})"
_PEER = """from benchmarks.peer import PeerLoop
from safetensors.numpy import load_file
decoder = PeerLoop(load_file('model.safetensors'), 500)"""

# It must import nothing that it does not time, so it is not a function of this module.
_PROGRAM = """from time import perf_counter
began = perf_counter()
%s
ready_s, waits = perf_counter() - began, []
import numpy
for hop in numpy.load('hops.npy'):
    began = perf_counter()
    answer = decoder.push(hop)[-1]
    if getattr(answer, 'status', 'ok') == 'ok':
        waits.append(1e3 * (perf_counter() - began))
    decoder.settle()
print([ready_s, waits[0], max(waits[1:])])
"""


def main(device: str) -> None:
    contenders = {
        "rtspd, nothing cached": _RTSPD % device,
        "rtspd": _RTSPD % device,
        "peer": _PEER,
    }
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_model(model_for(64, 500), folder / "model.safetensors")
        np.save(folder / "hops.npy", hops_for(64, 500)[:300])
        own = {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": os.pathsep.join(sys.path)}
        for contender, setup in contenders.items():
            command = [sys.executable, "-c", _PROGRAM % setup]
            figures = json.loads(subprocess.check_output(command, cwd=folder, env=os.environ | own))
            rows.append([contender, *(f"{figure:.2f}" for figure in figures)])
    print_table(["a fresh process", "ready, s", "first answer, ms", "slowest later one"], rows)
