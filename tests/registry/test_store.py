import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from rtspd.errors import ConflictError, InputError, ModelFileError, NotFoundError
from rtspd.registry import store
from rtspd.registry.catalog import list_models
from rtspd.registry.modelfile import dump_model, write_model
from rtspd.registry.store import Registry, load
from tests.support.model_files import with_tensor
from tests.support.models import simulated_model


@pytest.fixture(autouse=True)
def starters(tmp_path, monkeypatch):
    (folder := tmp_path / "starters").mkdir()
    monkeypatch.setattr(store, "shipped", lambda _: folder)
    return folder


@pytest.fixture
def registry(tmp_path):
    """With alice:1 to alice:3, all different."""
    registry, model = Registry(tmp_path / "registry"), simulated_model()
    for shift in range(3):
        registry.add("alice", with_tensor(model, "head.bias", model.tensors["head.bias"] + shift))
    return registry


def test_references_resolve(registry):
    registry.set_alias("alice:1", "best")
    refs = ["alice", "alice:2", "alice@best"]
    assert [registry.load(ref).ref for ref in refs] == ["alice:3", "alice:2", "alice:1"]


@pytest.mark.parametrize(
    ("ref", "hint"), [("bob", "There are: alice"), ("alice:9", "1, 2, 3"), ("alice@x", "no alias")]
)
def test_an_unknown_reference_says_what_there_is(registry, ref, hint):
    with pytest.raises(NotFoundError, match=hint):
        registry.load(ref)


@pytest.mark.parametrize("name", ["", "..", "../up", "a/b", "a\\b", "a:1", "a.", "NUL", "x" * 65])
def test_a_name_never_becomes_another_path(registry, name):
    with pytest.raises(InputError, match="cannot name a model"):
        registry.add(name, simulated_model())


def test_names_may_not_differ_in_case_alone(registry):
    with pytest.raises(ConflictError, match="letter case"):
        registry.add("Alice", simulated_model())


def test_a_version_number_is_never_given_twice(registry):
    assert registry.delete("alice:3") == ["alice:3"]
    assert registry.add("alice", simulated_model()).version == 4
    assert registry.delete("alice", all_versions=True) == ["alice:1", "alice:2", "alice:4"]
    assert registry.names() == []
    assert registry.add("alice", simulated_model()).version == 5


def test_deleting_takes_nothing_that_was_not_named(registry):
    registry.set_alias("alice:2", "best")
    with pytest.raises(ConflictError, match="3 versions"):
        registry.delete("alice")
    with pytest.raises(ConflictError, match="alice@best"):
        registry.delete("alice:2")
    assert len(registry.entries("alice")) == 3


def test_an_alias_rolls_back_past_deleted_versions(registry):
    for version in (1, 2, 3):
        registry.set_alias(f"alice:{version}", "best")
    registry.delete("alice:2")
    assert registry.rollback("alice", "best").version == 1
    with pytest.raises(ConflictError, match="no earlier version"):
        registry.rollback("alice", "best")
    assert registry.resolve("alice@best") == ("alice", 1)


def test_a_held_version_stays_until_it_is_released(registry):
    hold = registry.hold("alice:1", "session 'a'")
    with pytest.raises(ConflictError, match="in use by session 'a'"):
        Registry(registry.root).delete("alice:1")
    hold.release()
    assert registry.delete("alice:1") == ["alice:1"]


def test_a_hold_ends_with_its_process(registry):
    script = """if True:
        import pathlib, sys
        from rtspd.registry.holds import Hold
        hold = Hold(pathlib.Path(sys.argv[1]), 1, "another program")
        print(flush=True)
        input()"""
    command = [sys.executable, "-c", script, registry.root / "alice"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(ConflictError, match="another program"):
            registry.delete("alice:1")
        holder.kill()
    assert registry.delete("alice:1") == ["alice:1"]


def test_writers_at_once_get_a_version_each(registry):
    def write(number):
        own = Registry(registry.root)
        return own.set_alias(own.add("alice", simulated_model()).ref, f"a{number}").version

    with ThreadPoolExecutor(6) as pool:
        versions = list(pool.map(write, range(18)))
    assert sorted(versions) == list(range(4, 22))
    assert [registry.resolve(f"alice@a{number}")[1] for number in range(18)] == versions


def test_a_file_changed_on_disk_is_named_and_harms_no_other(registry):
    folder = registry.root / "alice"
    (folder / "2.safetensors").write_bytes((folder / "1.safetensors").read_bytes())
    with pytest.raises(ModelFileError, match="alice:2 is damaged"):
        registry.load("alice:2")
    assert [model.problem is None for model in list_models(registry)] == [True, False, True]


def test_a_damaged_index_hides_no_other_model(registry):
    registry.add("bob", simulated_model())
    (registry.root / "alice" / "index.json").write_text("{")
    assert [model.ref for model in list_models(registry)] == ["bob:1"]
    with pytest.raises(ModelFileError, match="damaged"):
        registry.add("alice", simulated_model())


def test_an_index_from_a_later_release_is_refused(registry):
    (registry.root / "alice" / "index.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(ModelFileError, match="Upgrade"):
        registry.load("alice")


def test_a_starter_model_is_version_0_of_its_name(registry, starters):
    write_model(simulated_model(), starters / "starter.safetensors")
    assert registry.load("starter").ref == "starter:0"
    with pytest.raises(ConflictError, match="ships with rtspd"):
        registry.delete("starter")
    registry.add("starter", simulated_model())
    assert [registry.load(ref).version for ref in ("starter", "starter:0")] == [1, 0]


def test_only_load_takes_a_path(registry, tmp_path):
    write_model(simulated_model(), path := tmp_path / "bob.safetensors")
    assert load(str(path), registry).name == "bob"
    assert load("alice:2", registry.root).ref == "alice:2"
    with pytest.raises(InputError, match="does not name a model"):
        registry.load(str(path))


# Forks a writer for each line that a save runs in the registry's own code, and ends it there
# with no cleanup, as kill -9 does.
KILLED_WRITERS = """if True:
    import itertools, os, shutil, sys
    from rtspd.registry.store import Registry
    model = Registry(sys.argv[1]).load("alice:1")
    model.verify()
    watched = tuple(f"registry{os.sep}{name}.py" for name in ("store", "index", "atomic"))
    for last_line in itertools.count(1):
        root = shutil.copytree(sys.argv[1], os.path.join(sys.argv[2], str(last_line)))
        if os.fork() == 0:
            lines = itertools.count(1)
            def trace(frame, event, argument):
                if not frame.f_code.co_filename.endswith(watched):
                    return None
                if event == "line" and next(lines) == last_line:
                    os._exit(9)
                return trace
            sys.settrace(trace)
            Registry(root).add("alice", model)
            os._exit(0)
        if (code := os.waitstatus_to_exitcode(os.wait()[1])) != 9:
            sys.exit(code)"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forking makes a hundred writers affordable")
def test_a_writer_killed_at_any_line_leaves_whole_versions_only(registry, tmp_path):
    files = [registry.read(entry) for entry in registry.entries("alice")]
    subprocess.run(
        [sys.executable, "-c", KILLED_WRITERS, registry.root, tmp_path / "killed"], check=True
    )
    outcomes = []
    for root in (tmp_path / "killed").iterdir():
        after = Registry(root)
        found = [dump_model(after.load(entry.ref)) for entry in after.entries("alice")]
        assert found in (files, [*files, files[0]])
        outcomes.append(len(found))
        assert after.add("alice", simulated_model()).version > len(found)
        assert not list(root.rglob("*.partial"))
    assert outcomes.count(3) > 30
    assert outcomes.count(4) > 1
