import pytest

from rtspd.errors import SettingsError
from rtspd.io import sinks
from rtspd.sessions.spec import SessionSpec
from rtspd.sessions.worker.decoding import Decoding, prepare
from tests.support.signals import base_model, base_signal


class Listed:
    def __init__(self, options):
        self.options, self.published = options, []

    def publish(self, prediction, stamp):
        self.published.append(prediction)


def test_a_sink_takes_one_row_and_gets_its_options_and_every_prediction(monkeypatch):
    monkeypatch.setattr(sinks, "SINKS", {"list": lambda _, __, options, running: Listed(options)})
    spec = SessionSpec(id="a", model="base", sinks={"list": {"colour": "red"}})
    decoding = Decoding(prepare(base_model(), spec, None, None), 0, learn=False)
    predictions = decoding.decode(base_signal(3), None, 0.0, newest_only=False)
    assert len(predictions) == 75
    assert vars(decoding.sinks["list"]) == {"options": {"colour": "red"}, "published": predictions}


def test_an_unknown_sink_is_refused():
    with pytest.raises(SettingsError, match="no sink 'midi'"):
        sinks.open_sinks("a", ["left", "right"], {"midi": {}}, {})
