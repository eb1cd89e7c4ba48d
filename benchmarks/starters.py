"""Rebuild the `imagery` starter in models/, and print the scores for its card."""

import argparse
from dataclasses import replace

from benchmarks import any_cap
from benchmarks.tasks import HANDS, people, recording
from rtspd.decoders.recipe import Recipe
from rtspd.registry.model import Model
from rtspd.registry.modelfile import SUFFIX, read_model, write_model
from rtspd.resources import shipped
from rtspd.training.fitting import train

FIXED = ("imagery-wide", "imagery-8")
"""Starters for one montage each. They stay as they were released, unless they are named."""


def fixed_recipe(name: str) -> Recipe:
    return read_model(shipped("models") / f"{name}{SUFFIX}").recipe


def build_fixed(name: str) -> Model:
    # In this order each of the four folds holds out three whole people.
    recordings = [recording(path) for runs in people() for path in runs]
    model = train(recordings, fixed_recipe(name), HANDS)
    assert model.manifest.scores is not None
    scores = model.manifest.scores.model_copy(
        update={"method": "4-fold cross-validation by person"}
    )
    return replace(model, manifest=model.manifest.model_copy(update={"scores": scores}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", nargs="?", choices=("imagery", *FIXED), default="imagery")
    name = parser.parse_args().name
    model = build_fixed(name) if name in FIXED else any_cap.build(range(len(people())))
    model.verify()
    write_model(model, shipped("models") / f"{name}{SUFFIX}")
    print(name, model.manifest.scores)
    for cap, accuracy in zip(
        any_cap.MEASURED, model.tensors.get("caps.accuracy", ()), strict=False
    ):
        print(f"{cap}: {accuracy:.3f}")


if __name__ == "__main__":
    main()
