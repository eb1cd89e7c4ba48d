import json

import numpy as np
import pytest

from rtspd.decoders.recipe import load_recipe
from rtspd.errors import InputError, NotFoundError, SettingsError
from rtspd.sessions.messages import Checkpoint
from rtspd.sessions.spec import SessionChanges, SessionSpec
from rtspd.sessions.storage import files as storage
from rtspd.sessions.storage.files import ServiceFiles, StoredSession
from rtspd.settings import validate
from rtspd.training.fitting import train
from tests.support.models import EVENTS, simulated_recording

CHECKPOINT = Checkpoint("m:1", ("C3",), 7, {"reference": np.eye(2)}, {"labels": np.arange(3)})


@pytest.fixture
def folder(tmp_path):
    claimed = ServiceFiles(tmp_path).claim_session("a")
    yield claimed
    claimed.release()


def test_a_session_and_its_checkpoint_read_back(folder):
    spec = SessionSpec(id="a", stream={"name": "µ"}, dynamics={}, channels={"rename": "A1=C3"})
    folder.write_session(StoredSession(spec=spec))
    folder.write_checkpoint(CHECKPOINT)
    assert folder.read_session().spec == spec
    np.testing.assert_equal(vars(folder.read_checkpoint()), vars(CHECKPOINT))


def test_the_complex_reference_of_an_analytic_recipe_is_stored_exactly(folder):
    model = train([simulated_recording()], load_recipe("acov-mdm"), EVENTS)
    live, resumed = model.stream(), model.stream()
    live.push(simulated_recording(day=2, trials=8).samples[:2500])
    folder.write_checkpoint(Checkpoint(model.ref, tuple(model.channels), 0, live.state(), {}))
    resumed.restore(folder.read_checkpoint().decoder)
    assert np.iscomplexobj(live.reference)
    np.testing.assert_allclose(resumed.reference, live.reference, atol=1e-12)


def test_files_from_a_later_release_are_refused(folder, tmp_path, monkeypatch):
    (tmp_path / "sessions/a/session.json").write_text(json.dumps({"format_version": 2}))
    with monkeypatch.context() as later:
        later.setattr(storage, "FORMAT_VERSION", 2)
        folder.write_checkpoint(CHECKPOINT)
    for read in (folder.read_session, folder.read_checkpoint):
        with pytest.raises(InputError, match=r"has format 2.*Upgrade"):
            read()


def test_a_cut_checkpoint_is_named_as_damaged(folder, tmp_path):
    folder.write_checkpoint(CHECKPOINT)
    path = tmp_path / "sessions/a/checkpoint.safetensors"
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match="damaged"):
        folder.read_checkpoint()


def test_a_name_never_reaches_outside_its_folder(tmp_path):
    files = ServiceFiles(tmp_path / "service")
    (tmp_path / "service/recordings").mkdir(parents=True)
    (tmp_path / "outside.xdf").touch()
    with pytest.raises(NotFoundError):
        files.recording_path("../../outside.xdf")
    with pytest.raises(InputError, match="cannot name a reference"):
        files.write_reference("../outside", CHECKPOINT)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({}, "give a 'stream', a 'model'"),
        ({"stream": {}}, "needs a name"),
        ({"stream": {"name": "a"}, "pushed": {}}, "not both"),
        ({"id": "../a", "model": "m"}, "id"),
        ({"model": "m", "marker": {}}, "did you mean 'markers'"),
    ],
)
def test_a_session_that_cannot_be_is_refused(spec, message):
    with pytest.raises(SettingsError, match=message):
        validate(SessionSpec, spec)


def test_a_change_keeps_what_it_does_not_name():
    spec = SessionSpec(model="m", gate={"threshold": 3}, markers={"name": "cues"}, dynamics={})
    changes = SessionChanges(gate={"enabled": False}, markers={"offset_s": 0.2}, dynamics=None)
    changed = changes.applied_to(spec)
    assert changed.gate == {"threshold": 3, "enabled": False}
    assert (changed.model, changed.markers.name, changed.markers.offset_s) == ("m", "cues", 0.2)
    assert changed.dynamics is None
