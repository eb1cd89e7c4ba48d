import dataclasses

import pytest

from tests.support.models import simulated_model
from tests.support.sessions import Lab


def quick_to_warm_up(model):
    recipe = model.recipe.updated({"window_s": 0.4, "gate": {"enabled": False}})
    return dataclasses.replace(model, manifest=model.manifest.model_copy(update={"recipe": recipe}))


@pytest.fixture(scope="module")
def shared_lab(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("lab")) as lab:
        lab.registry.add("sim", simulated_model())
        lab.registry.add("quick", quick_to_warm_up(simulated_model()))
        yield lab


@pytest.fixture
def lab(shared_lab):
    """A manager with no sessions, whose registry has the models `sim:1` and `quick:1`."""
    yield shared_lab
    shared_lab.stop_all()
