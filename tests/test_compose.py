"""No Docker engine is needed to see that the compose files configure the service as they say."""

import re
from pathlib import Path

import pytest
import yaml

from rtspd.api.settings import load_settings

DOCKER = Path(__file__).parents[1] / "docker"
GIVEN = {"RTSPD_TOKEN": "a-long-random-text", "AMPLIFIER_HOST": "192.0.2.2"}


def settings_of(file, monkeypatch):
    """With only the variables that the file demands."""

    def value(variable):
        name, operator, default = variable.groups()
        return GIVEN[name] if operator == "?" else default

    [service] = yaml.safe_load((DOCKER / file).read_text())["services"].values()
    for name, text in service["environment"].items():
        monkeypatch.setenv(name, re.sub(r"\$\{(\w+):([-?])([^}]*)\}", value, text))
    return load_settings(None, {})


def test_host_networking_opens_nothing_by_default(monkeypatch):
    settings = settings_of("compose.yaml", monkeypatch)
    assert (settings.host, settings.lsl.scope, settings.token) == ("127.0.0.1", "machine", None)
    [job] = yaml.safe_load((DOCKER / "prometheus.yml").read_text())["scrape_configs"]
    assert job["static_configs"][0]["targets"] == [f"{settings.host}:{settings.port}"]


def test_a_bridge_has_a_token_and_a_known_peer(monkeypatch):
    settings = settings_of("compose.bridge.yaml", monkeypatch)
    assert settings.token.get_secret_value() == GIVEN["RTSPD_TOKEN"]
    assert settings.lsl.peers == [GIVEN["AMPLIFIER_HOST"]]


@pytest.mark.parametrize("file", sorted(DOCKER.glob("compose*.yaml")), ids=lambda file: file.name)
def test_a_compose_file_builds_a_stage_that_exists(file):
    [service] = yaml.safe_load(file.read_text())["services"].values()
    assert f" AS {service['build']['target']}\n" in (DOCKER.parent / "Dockerfile").read_text()
