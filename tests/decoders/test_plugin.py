"""A classifier from another package, installed by pip where only these tests see it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import rtspd
from rtspd.errors import ModelFileError, SettingsError
from rtspd.io.simulator import simulate_recording
from tests.support.recordings import write_xdf
from tests.support.service import serve
from tests.support.signals import CHANNELS, base_signal

EXAMPLE = Path(__file__).parents[2] / "examples" / "bandpower"


def test_it_is_installed_trained_stored_and_served_and_missed_where_it_is_absent(tmp_path):
    site, registry = tmp_path / "site", tmp_path / "service" / "registry"
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", site, EXAMPLE], check=True)
    env = {"PYTHONPATH": os.pathsep.join([str(site), *sys.path])}

    write_xdf(simulate_recording(trials=12, channels=CHANNELS), tmp_path / "run.xdf")
    train = [sys.executable, "-m", "rtspd", "train", tmp_path / "run.xdf", "--name", "alice"]
    train += ["--events", "left,right", "--registry", registry, "--json"]
    train += ["--set", "classifier.kind=bandpower", "--set", "classifier.ridge=0.2"]
    report = subprocess.run(train, env=os.environ | env, check=True, stdout=subprocess.PIPE)
    assert json.loads(report.stdout)["accuracy"] > 0.8

    with serve(tmp_path / "service", env=env) as service, service.session(model="alice") as path:
        recipe = service.json("GET", "/v1/models/alice")["recipe"]
        assert recipe["classifier"] == {"kind": "bandpower", "ridge": 0.2}
        service.json("POST", f"{path}/samples", json={"samples": base_signal(8).tolist()})
        for hand in ("left", "right"):
            body = {"samples": base_signal(3, intent=hand).tolist()}
            assert service.json("POST", f"{path}/samples", json=body)[-1]["label"] == hand

    with pytest.raises(ModelFileError, match="kind 'bandpower' is not installed"):
        rtspd.load("alice", registry)


def test_an_unknown_kind_is_refused_with_those_that_there_are():
    with pytest.raises(SettingsError, match=r"'os.system' is not installed.* spdnet, .*tangent"):
        rtspd.load_recipe("mdm", {"classifier": {"kind": "os.system"}})
