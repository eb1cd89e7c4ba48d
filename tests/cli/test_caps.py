"""Headsets by name, and advice that works where it is shown."""

import numpy as np
import pytest

import rtspd
from rtspd.engine.caps import CAPS
from rtspd.engine.channels import ChannelSettings, relabel
from rtspd.errors import ChannelError
from rtspd.io.readers import ReadOptions
from rtspd.sessions.status import in_request_terms
from tests.support.amplifier import Amplifier
from tests.support.service import serve
from tests.support.signals import CHANNELS, base_model

CYTON = list(CAPS["cyton"].sites)


@pytest.mark.parametrize(
    ("offered", "expected"),
    [
        ([""] * 8, CYTON),
        ([f"#{n}" for n in range(1, 11)], [*CYTON, "", ""]),
        (["Counter", *(f"EEG {n}" for n in range(8)), "Trigger"], ["Counter", *CYTON, "Trigger"]),
        (CYTON[::-1], CYTON[::-1]),
    ],
)
def test_a_cap_names_the_channels_that_have_no_site(offered, expected):
    assert relabel(offered, ChannelSettings(cap="Cyton")) == expected


def test_a_cap_with_more_channels_than_the_signal_is_refused():
    with pytest.raises(ChannelError, match="Daisy has 16 channels, and this signal only 8"):
        relabel([""] * 8, ChannelSettings(cap="daisy"))


@pytest.mark.parametrize(
    ("file", "cap"), [("openbci-gui-v6.txt", "cyton"), ("unicorn.csv", "unicorn")]
)
def test_a_cap_names_the_eeg_in_its_makers_file(data, file, cap):
    options = ReadOptions(cap=cap, sample_rate=250)
    recording = rtspd.read_recording(data / "formats" / file, options)
    assert tuple(c for c in recording.channels if c not in recording.auxiliary) == CAPS[cap].sites
    assert not any("no labels" in note for note in recording.notes)


@pytest.mark.parametrize(("stand_in", "warned"), [("O1", True), ("C1", False), ("E7", False)])
def test_a_far_off_site_taken_for_another_draws_a_warning(stand_in, warned):
    labels = [stand_in if label == "C3" else label for label in CHANNELS]
    decoder = base_model().stream(labels, settings={"channels": {"rename": {stand_in: "C3"}}})
    assert any(f"{stand_in} for C3" in note for note in decoder.report()["notes"]) == warned


@pytest.mark.parametrize(
    ("flags", "fields"),
    [
        ("Use --cap NAME (a, b).", "Use the field channels.cap (a, b)."),
        ("Use --set channels.unit=mV.", "Use the field channels.unit=mV."),
        ("Use --set ssvep.frequencies=[13].", "Use the field settings.ssvep.frequencies=[13]."),
        ("As in --events T1=left.", "As in the field events T1=left."),
        ("Use --lsl-scope network.", "Use --lsl-scope network."),
    ],
)
def test_a_client_is_advised_of_fields_and_not_flags(flags, fields):
    assert in_request_terms(flags) == fields


def test_serve_takes_the_remedies_that_its_refusal_names(tmp_path):
    rtspd.Registry(tmp_path / "registry").add("alice", base_model())
    renames = ",".join(
        f"{a}={b}" for a, b in zip(CYTON, CHANNELS, strict=True) if a not in CHANNELS
    )
    renames = renames.replace("P7=C4", "P7=Cz")
    flags = ["--model", "alice", "--cap", "cyton", "--set", f"channels.rename={renames}"]
    with (
        Amplifier(labels=(), count=8) as amplifier,
        serve(tmp_path, "--stream", amplifier.name, *flags) as service,
    ):
        service.wait_until("/v1/sessions/default/prediction", lambda now: now["status"] == "ok")
        spec = {"model": "alice", "stream": {"name": amplifier.name}}
        detail = service.json("POST", "/v1/sessions", 422, json=spec)["detail"]
        assert "the field channels.cap" in detail
        assert "--" not in detail
        body = {"samples": np.ones((500, 8)).tolist(), "channels": CYTON}
        detail = service.json("POST", "/v1/models/alice/predict", 422, json=body)["detail"]
        assert detail.endswith("O2. Give each column's site in 'channels'.")
