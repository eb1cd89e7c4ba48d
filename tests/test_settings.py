from typing import Literal

import pytest

from rtspd.errors import SettingsError
from rtspd.settings import Settings, parse_overrides, read_yaml, validate


class Recentering(Settings):
    mode: Literal["running", "off"] | None = "running"
    tau_s: float = 30.0


class Example(Settings):
    name: str = ""
    bands: tuple[tuple[float, float], ...] = ()
    recentering: Recentering = Recentering()


CLEAN = "name: Zoé\nbands: [[8, 30]]\nrecentering:\n  mode: off\n  tau_s: 0.5\n"
EXPECTED = Example(name="Zoé", bands=((8, 30),), recentering=Recentering(mode="off", tau_s=0.5))


def load(tmp_path, content):
    path = tmp_path / "settings.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return validate(Example, read_yaml(path))


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace("  ", "\t").replace(": ", ":\t"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("mode: off", "MODE: Off").replace("recentering", "Recentering"),
        CLEAN.replace("0.5", "0,5"),
        "Settings for the pilot\n\n# by the lab\n" + CLEAN,
    ],
)
def test_however_a_file_was_saved_it_reads_the_same(tmp_path, content):
    assert load(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "Name: Bob\n", "line 6 sets 'Name' again"),
        (CLEAN.replace("0.5", "1,000"), "recentering.tau_s"),
        (CLEAN.replace("name:", "name"), "not valid YAML"),
        (CLEAN.replace("mode", "mood"), "did you mean 'mode'"),
        ("- a\n- b\n", "does not hold settings"),
    ],
)
def test_what_could_mean_two_things_is_refused(tmp_path, content, cause):
    with pytest.raises(SettingsError, match=cause):
        load(tmp_path, content)


def test_overrides_change_one_setting_and_keep_its_neighbours():
    changed = EXPECTED.updated(parse_overrides(["Recentering.Mode=RUNNING"]))
    assert changed.recentering == Recentering(mode="running", tau_s=0.5)
