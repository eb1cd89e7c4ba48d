import itertools
import re

import numpy as np
import pytest
import yaml

from rtspd.errors import NotFoundError, SettingsError
from rtspd.paradigms.codes import generate_codes
from rtspd.paradigms.layouts import Layout, layout_names, load_layout


def written(tmp_path, text):
    (path := tmp_path / "layout.yaml").write_text(text, encoding="utf-8")
    return load_layout(path)


def signs(codes):
    return np.array([[1 if bit == "1" else -1 for bit in code] for code in codes])


@pytest.mark.parametrize("name", layout_names())
def test_a_shipped_layout_is_complete_and_survives_being_stored(name):
    layout = load_layout(name)
    assert all(target.at for target in layout.targets)
    assert {Layout.model_validate_json(layout.model_dump_json())} == {layout}


@pytest.mark.parametrize("name", ["cvep", "speller", "keys", "ssvep"])
def test_a_published_layout_is_read_as_it_is_written(data, name):
    targets = yaml.safe_load((path := data / name / "layout.yaml").read_text())["targets"]
    read = load_layout(path).model_dump(mode="json")["targets"]
    assert [{key: ours[key] for key in targets[0]} for ours in read] == targets


def test_labels_and_codes_stay_text(tmp_path):
    targets = "{label: no, code: 0110}, {label: 7, code: 1001}, {label: 007, code: 1100}"
    layout = written(tmp_path, f"paradigm: cvep\ntargets: [{targets}]")
    assert layout.labels == ("no", "7", "007")
    assert layout.codes == ((0, 1, 1, 0), (1, 0, 0, 1), (1, 1, 0, 0))


@pytest.mark.parametrize(
    ("paradigm", "first", "second", "cause"),
    [
        ("cvep", "label: a", "label: a", "'a' and 'a' have the same label"),
        ("cvep", "label: 1", "label: '1'", "same label"),
        ("cvep", "label: a", "label: none", "reserves the label"),
        ("cvep", "label: a", "label: 1.10", "put it in quotes"),
        ("cvep", "label: a", 'label: "b\\e[2J"', "control characters"),
        ("cvep", "label: a, code: '10'", "label: b, code: '10'", "'a' and 'b' have the same code"),
        (
            "cvep",
            "label: a, code: '10'",
            "label: b, code: '011'",
            "has 3 bits and that of 'a' has 2",
        ),
        ("cvep", "label: a, code: '10'", "label: b, code: '02'", "only the digits 0 and 1"),
        ("cvep", "label: a, code: '10'", "label: b, code: '11'", "never changes"),
        ("cvep", "label: a, code: '10'", "label: b", "'b' has no 'code'"),
        ("cvep", "label: a, hz: 9", "label: b", "belongs to ssvep"),
        ("cvep", "label: a, at: [1, 1]", "label: b, at: [1, 1]", "same place"),
        ("cvep", "label: a, at: [1, 1]", "label: b", "'b' has no 'at'"),
        ("p300", "label: a, flashes: [x, y]", "label: b, flashes: [y, x]", "same groups"),
        ("p300", "label: a, flashes: [x]", "label: b, flashes: []", "'b' has no 'flashes'"),
        ("p300", "label: a, flashes: [x]", "label: b, flashes: [stop]", "another meaning"),
        ("ssvep", "label: a, hz: 9", "label: b, hz: 9.0", "same frequency"),
        ("ssvep", "label: a, hz: 9", "label: b, hz: 30", "60 frames a second cannot show"),
        ("ssvep", "label: a", "label: b", "'a' has no 'hz'"),
        ("morse", "label: a", "label: b", "'cvep', 'p300' or 'ssvep'"),
    ],
)
def test_a_bad_layout_is_refused_with_the_cause(tmp_path, paradigm, first, second, cause):
    with pytest.raises(SettingsError, match=re.escape(cause)):
        written(tmp_path, f"paradigm: {paradigm}\ntargets: [{{{first}}}, {{{second}}}]")


def test_other_refusals_give_the_way_out(tmp_path):
    with pytest.raises(SettingsError, match="at least two"):
        written(tmp_path, "paradigm: cvep\ntargets: [{label: a}]")
    with pytest.raises(SettingsError, match="later release"):
        written(tmp_path, "version: 2\nshape: round")
    with pytest.raises(NotFoundError, match="keyboard"):
        load_layout("keybord")


def test_a_frequency_must_lie_below_half_the_sample_rate(tmp_path):
    targets = "targets: [{label: a, hz: 12}, {label: b, hz: 50}]"
    layout = written(tmp_path, f"paradigm: ssvep\nframe_rate: 144\n{targets}")
    layout.check_sample_rate(125)
    with pytest.raises(SettingsError, match="'b' flickers at 50 Hz"):
        layout.check_sample_rate(100)


def test_rows_and_columns_flash_only_where_that_shortens_a_round():
    assert len(load_layout("keyboard-p300").groups) == 4 + 7
    assert len(load_layout("arrows", {"paradigm": "p300"}).groups) == 4


@pytest.mark.parametrize("count", [2, 28, 64, 65, 130])
def test_generated_codes_are_balanced_and_unlike_at_every_shift(count):
    codes = signs(generate_codes(count))
    assert len(codes) == count
    assert not codes.sum(axis=1).any()
    spectra = np.fft.rfft(codes)
    correlations = np.fft.irfft(spectra[:, None] * spectra.conj()) / codes.shape[1]
    # Gold's bound for a register of six bits. Longer registers have lower ones.
    assert np.abs(correlations[~np.eye(count, dtype=bool)]).max() <= 17 / 63 + 1e-9


@pytest.mark.parametrize("frame_rate", [50, 60, 75, 90, 120, 144, 165, 240])
def test_generated_flashes_are_short_on_any_screen(frame_rate):
    layout = load_layout("arrows", {"frame_rate": frame_rate})
    runs = {len(list(run)) for code in layout.codes for _, run in itertools.groupby(code)}
    assert runs == {min(runs), 2 * min(runs)}
    assert 1 / 90 <= min(runs) / frame_rate <= 1 / 45
