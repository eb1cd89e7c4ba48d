from functools import partial
from typing import Literal

import pytest

from rtspd.api.settings import load_settings
from rtspd.decoders.recipe import load_recipe
from rtspd.errors import SettingsError
from rtspd.paradigms.layouts import load_layout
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


def test_a_tab_among_spaces_is_one_step_of_indentation(tmp_path):
    assert load(tmp_path, CLEAN.replace("  tau_s", "\ttau_s")) == EXPECTED
    with pytest.raises(SettingsError, match="Line 5 is indented by a tab"):
        load(tmp_path, CLEAN.replace("  tau_s", "\t\ttau_s"))


@pytest.mark.parametrize("line", ["kind: MDM", "KIND: ' mdm'"])
def test_a_classifiers_kind_ignores_letter_case(tmp_path, line):
    (path := tmp_path / "mine.yaml").write_text(f"Classifier:\n  {line}\n")
    assert load_recipe(path).classifier == load_recipe("mdm").classifier


def nested(item):
    rows = (f"a{n}: &a{n} {item.replace('_', ', '.join([f'*a{n - 1}'] * 9))}" for n in range(1, 12))
    return "\n".join(["a0: &a0 {x: 1}", *rows, "name: *a11"])


@pytest.mark.parametrize("read", [load_recipe, load_layout, partial(load_settings, flags={})])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param(nested("[_]"), "aliases", id="lists of lists"),
        pytest.param(nested("{<<: [_]}"), "aliases", id="merges of merges"),
        pytest.param("!!set [a]", "not valid YAML", id="wrong tag"),
        pytest.param("name: &a [*a]", "aliases", id="itself"),
        pytest.param(f"a: &a {'x' * 15_000}\nb: [{'*a,' * 99}]", "aliases", id="long text"),
        pytest.param(f"a{' ' * 100_000}b c\nname: a{' ' * 100_000}b", "has over", id="spaces"),
        pytest.param("#" * 2**20 + "\n", "over 1 MiB", id="long file"),
    ],
)
def test_a_file_that_would_take_for_ever_is_refused(tmp_path, read, content, cause):
    (path := tmp_path / "settings.yaml").write_text(content)
    with pytest.raises(SettingsError, match=cause):
        read(path)


def test_an_alias_may_still_spare_a_repetition(tmp_path):
    assert load(tmp_path, "bands: [&mu [8, 12], *mu]").bands == ((8, 12), (8, 12))
