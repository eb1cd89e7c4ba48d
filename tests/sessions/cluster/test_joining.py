"""What is said when there is no cluster to join. Ray itself is never started here."""

import subprocess
import sys

import pytest

from rtspd.errors import SettingsError, UnavailableError
from rtspd.sessions.hosts.cluster.joining import RaySettings, join
from rtspd.settings import validate
from tests.support.network import free_port, private_network


@pytest.fixture(autouse=True)
def restored_environment(monkeypatch):
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")


@pytest.mark.parametrize("address", ["local", "ray://head:10001", "head", "head:99999", ""])
def test_an_address_that_names_no_running_cluster_is_refused(address):
    with pytest.raises(SettingsError, match="HOST:PORT"):
        validate(RaySettings, {"address": address})


def test_without_ray_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(UnavailableError, match="ray extra"), join(RaySettings(address="auto")):
        pass


def test_a_head_that_is_not_there_gets_one_message():
    with private_network():
        command = [sys.executable, "-m", "rtspd", "serve", "--ray", f"127.0.0.1:{free_port()}"]
        result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
    assert "Ray" in result.stderr
