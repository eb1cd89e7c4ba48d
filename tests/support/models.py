from functools import cache

from rtspd.decoders.recipe import load_recipe
from rtspd.io.simulator import simulate_recording
from rtspd.training.fitting import train

EVENTS = {"left": "left", "right": "right"}


@cache
def simulated_recording(day=1, trials=16):
    return simulate_recording(seed=0, day=day, trials=trials)


@cache
def simulated_model():
    """A small SPDNet, trained on the simulator's first day."""
    recipe = load_recipe("spdnet", {"classifier": {"sizes": [8], "epochs": 2}})
    return train([simulated_recording()], recipe, EVENTS)
