"""Models of format 1, trained on simulated signal. Every later release must pass this unchanged."""

import json
from pathlib import Path

import numpy as np
import pytest

import rtspd

KEPT = Path(__file__).parent / "format-1"


@pytest.mark.parametrize("name", ["spdnet", "acov-mdm"])
def test_a_model_of_format_1_gives_the_probabilities_that_it_always_gave(name):
    model = rtspd.load(KEPT / f"{name}.safetensors")
    assert (model.classes, model.manifest.scores.trials) == (["left", "right"], 16)
    decoder = model.stream(settings={"recentering": {"mode": "off"}})
    predictions = decoder.push(np.loadtxt(KEPT / "samples.csv", delimiter=","))
    expected = json.loads((KEPT / "expected.json").read_text())[name]
    found = [each.probabilities and each.probabilities["left"] for each in predictions]
    assert found == pytest.approx(expected, abs=1e-6)
    assert any(expected)
