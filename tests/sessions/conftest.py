import pytest

from tests.support.models import simulated_model
from tests.support.sessions import Lab


@pytest.fixture(scope="module")
def shared_lab(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("lab")) as lab:
        lab.registry.add("sim", simulated_model())
        yield lab


@pytest.fixture
def lab(shared_lab):
    """A manager with no sessions, whose registry has the model `sim:1`."""
    yield shared_lab
    shared_lab.stop_all()
