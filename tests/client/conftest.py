import pytest

from rtspd import Client
from rtspd.io.simulator import simulate_recording
from tests.support.models import simulated_model
from tests.support.service import serve

TOKEN = "a+token/with=odd~characters"


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """Behind a token, with the model alice, and with a queue that a burst of answers overflows."""
    folder, env = tmp_path_factory.mktemp("client"), {"RTSPD_TOKEN": TOKEN}
    with serve(folder, "--set", "limits.client_queue=4", env=env) as running:
        running.registry.add("alice", simulated_model())
        yield running


@pytest.fixture
def client(service, monkeypatch):
    monkeypatch.setenv("RTSPD_TOKEN", TOKEN)
    with Client(service.url) as connected:
        yield connected


@pytest.fixture
def session(client):
    with client.start_session("alice", stale_after_s=600) as running:
        yield running


@pytest.fixture(scope="package")
def signal():
    return simulate_recording(seed=0, day=1, trials=12, run=2).samples
