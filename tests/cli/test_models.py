import pytest

from rtspd.registry.modelfile import write_model
from tests.support.cli import rtspd
from tests.support.models import simulated_model


@pytest.fixture
def file(tmp_path):
    """A model file, already imported twice."""
    write_model(simulated_model(), path := tmp_path / "alice.safetensors")
    assert rtspd("models", "import", path).out == "Imported alice:1.\n"
    assert rtspd("models", "import", path, "--json").json()["ref"] == "alice:2"
    return path


def test_models_are_listed_and_shown(file):
    listed = rtspd("models", "list", "alice", "--json").json()
    assert [model["ref"] for model in listed] == ["alice:1", "alice:2"]
    assert "alice:2" in rtspd("models", "list").out
    shown = rtspd("models", "show", "alice:1", "--json").json()
    assert shown["channels"] == list(simulated_model().channels)
    assert all(part in rtspd("models", "show", "alice").out for part in ("scores:", "provenance:"))


def test_a_long_name_is_listed_in_one_piece(file):
    name = "participant-07-second-visit-left-right"
    rtspd("models", "import", file, "--name", name)
    assert f"{name}:1" in rtspd("models", "list").out


def test_export_gives_the_same_bytes_and_overwrites_nothing_unasked(file, tmp_path):
    (target := tmp_path / "notes.txt").write_text("notes")
    refused = rtspd("models", "export", "alice", target)
    assert (refused.code, target.read_text()) == (2, "notes")
    assert rtspd("models", "export", "alice", target, "--force").code == 0
    assert target.read_bytes() == file.read_bytes()


def test_an_alias_moves_rolls_back_and_goes(file):
    rtspd("models", "alias", "alice:1", "best")
    assert rtspd("models", "alias", "alice", "best").out == "alice@best is now alice:2.\n"
    assert rtspd("models", "rollback", "alice@best", "--json").json()["ref"] == "alice:1"
    assert rtspd("models", "alias", "alice", "best", "--remove").code == 0
    assert "no alias 'best'" in rtspd("models", "show", "alice@best").err


def test_deleting_several_versions_needs_confirming(file):
    assert "--all" in rtspd("models", "delete", "alice").err
    deleted = rtspd("models", "delete", "alice", "--all", "--json").json()
    assert deleted == {"deleted": ["alice:1", "alice:2"]}


def test_a_damaged_file_gets_one_message(file):
    file.write_bytes(file.read_bytes()[:-1])
    outcome = rtspd("models", "import", file)
    assert outcome.code == 2
    assert "truncated" in outcome.err
    assert outcome.err.count("\n") == 1
