import socket

import pytest

from rtspd.api.settings import ServiceSettings, load_settings
from rtspd.errors import SettingsError
from rtspd.resources import shipped
from tests.support.cli import rtspd


def test_the_shipped_file_shows_the_defaults(monkeypatch):
    monkeypatch.delenv("RTSPD_REGISTRY")
    assert load_settings(shipped("configs") / "service.yaml", {}) == ServiceSettings()


def test_flags_beat_the_environment_which_beats_the_file(tmp_path, monkeypatch):
    (config := tmp_path / "s.yaml").write_text("Port: 1\nlimits: {batch: 1, jobs: 1, clients: 1}")
    monkeypatch.setenv("RTSPD_LIMITS__BATCH", "2")
    monkeypatch.setenv("RTSPD_LIMITS__JOBS", "2")
    monkeypatch.setenv("RTSPD_LSL__PEERS", '["amp-pc"]')
    monkeypatch.setenv("RTSPD_TOKEN", "[#007")
    settings = load_settings(config, {"limits": {"batch": 3}})
    limits = settings.limits
    assert (settings.port, limits.clients, limits.jobs, limits.batch) == (1, 1, 2, 3)
    assert settings.lsl.peers == ["amp-pc"]
    assert settings.token.get_secret_value() == "[#007"
    assert "007" not in repr(settings)


@pytest.mark.parametrize(
    ("variable", "hint"), [("RTSPD_TOKN", "RTSPD_TOKEN"), ("RTSPD_LIMITS__BACH", "'batch'")]
)
def test_a_misspelt_variable_is_refused(monkeypatch, variable, hint):
    monkeypatch.setenv(variable, "1")
    with pytest.raises(SettingsError, match=f"did you mean {hint}"):
        load_settings(None, {})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("prot: 80", "did you mean 'port'"),
        ("host: 0.0.0.0", "needs a token"),
        ("cors_origins: ['*']", "needs a token"),
        ("cors_origins: [localhost]", "with its scheme"),
        ("token: ''", "not empty"),
        ("sessions: [{model: a}]", "an id of its own"),
        ("{format_version: 2, novelty: 1}", "upgrade rtspd"),
    ],
)
def test_unsafe_or_unknown_settings_are_refused(tmp_path, text, cause):
    (config := tmp_path / "s.yaml").write_text(text)
    with pytest.raises(SettingsError, match=cause):
        load_settings(config, {})


def test_a_model_without_a_stream_is_refused():
    outcome = rtspd("serve", "--model", "alice")
    assert (outcome.code, "--stream" in outcome.err) == (2, True)


def test_a_port_in_use_gets_one_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        outcome = rtspd("serve", "--port", taken.getsockname()[1])
    assert outcome.code == 2
    assert outcome.err.count("\n") == 1
    assert "Choose another --port" in outcome.err
