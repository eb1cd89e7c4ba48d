import os
import subprocess
import sys

import pytest

from rtspd.errors import SettingsError
from rtspd.io.lsl.config import LslConfig, choose


@pytest.fixture
def own_file(tmp_path, monkeypatch):
    """Only ever parsed by us: liblsl, which would fall back to multicast, never sees it."""
    path = tmp_path / "own.cfg"
    monkeypatch.setenv("LSLAPICFG", str(path))
    return path


def test_with_no_settings_discovery_stays_on_this_machine(tmp_path, monkeypatch):
    monkeypatch.delenv("LSLAPICFG")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert choose(None, ()) == LslConfig("machine")

    (tmp_path / "lsl_api.cfg").write_text("[multicast]\nResolveScope = link\n")
    assert choose(None, ()).scope == "link"


def test_the_users_file_is_honoured_unless_a_flag_says_otherwise(own_file):
    own_file.write_text("; lab\r\n[lab]\r\nKnownPeers = {amp-pc, 127.0.0.1}\r\nSessionID = b\r\n")
    assert choose(None, ()) == LslConfig("site", ("amp-pc",), "b", own_file)
    assert choose("machine", ()) == LslConfig("machine")
    assert choose(None, ["other-pc"]) == LslConfig("machine", ("other-pc",))


@pytest.mark.parametrize("config", [LslConfig("machine"), LslConfig("network", ("a", "b"))])
def test_generated_settings_read_back(own_file, config):
    own_file.write_text(config.text())
    read = choose(None, ())
    assert (read.scope, read.peers) == (config.scope.replace("network", "site"), config.peers)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (None, "No such file"),
        ("  [multicast]\nResolveScope = machine", "line 1"),
        ("# a comment\n[lab]", "line 1"),
        ("[log]\nfile =", "line 2"),
        ("[log]\nlevel = 0\nlevel = 1", "repeats log.level"),
        ("[multicast]\nResolveScope = machine ; here", "not one of machine"),
        ("[multicast]\nAddressesOverride = {localhost}", "localhost"),
    ],
)
def test_a_file_that_would_fall_back_to_multicast_is_refused(own_file, text, fault):
    if text:
        own_file.write_text(text)
    with pytest.raises(SettingsError, match=f"{fault}.*whole network"):
        choose(None, ())


def test_a_peer_cannot_break_the_generated_file():
    with pytest.raises(SettingsError, match="not a host name"):
        choose(None, ["a}\n[multicast"])


@pytest.mark.parametrize(
    ("peer", "message"), [("fd00::5", "--lsl-scope network"), ("amp.lab:16571", "with no port")]
)
def test_a_peer_that_liblsl_would_skip_is_refused(peer, message):
    with pytest.raises(SettingsError, match=message):
        choose(None, [peer])
    assert choose("network", ["fd00::5"]).peers == ("fd00::5",)


def test_without_liblsl_the_message_says_how_to_get_it(tmp_path):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('liblsl was not found')")
    command = [sys.executable, "-m", "rtspd", "streams"]
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    result = subprocess.run(command, env=env, capture_output=True, text=True)
    assert result.returncode == 2
    assert "PYLSL_LIB" in result.stderr
    assert "Traceback" not in result.stderr
