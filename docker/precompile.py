"""Fills numba's cache as the image is built, so that no container's first session compiles."""

from rtspd.decoders.recipe import load_recipe
from rtspd.io.simulator import simulate_recording
from rtspd.training.fitting import train

# Between them, these reach the compiled loops of the shipped recipes.
RECIPES = {
    "motor-imagery": {"classifier": {"epochs": 1}},
    "spdnet": {"classifier": {"epochs": 1}},
    "mdm": {},
    "tangent-lr": {},
    "hacov-ts": {},
}

recording = simulate_recording(trials=8)
for name, overrides in RECIPES.items():
    model = train([recording], load_recipe(name, overrides), {"left": "left", "right": "right"})
    model.verify()
    model.stream(sample_rate=2 * model.sample_rate)
