"""Rebuild the starter models in models/, and print the scores for their cards."""

from dataclasses import replace

from benchmarks.tasks import HANDS, people, recording
from rtspd.decoders.recipe import Recipe, load_recipe
from rtspd.registry.modelfile import SUFFIX, write_model
from rtspd.resources import shipped
from rtspd.training.fitting import train

MONTAGES = {
    "imagery-wide": [
        f"{row}{column}" for row in ("F", "FC", "C", "CP", "P") for column in "531z246"
    ],
    "imagery-8": ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"],
}


def starter_recipe(name: str) -> Recipe:
    # A strong penalty keeps what people have in common, and leaves the rest to their own cues.
    return load_recipe("motor-imagery", {"montage": MONTAGES[name], "classifier": {"penalty": 100}})


def main() -> None:
    # In this order each of the four folds holds out three whole people.
    recordings = [recording(path) for runs in people() for path in runs]
    for name in MONTAGES:
        model = train(recordings, starter_recipe(name), HANDS)
        assert model.manifest.scores is not None
        scores = model.manifest.scores.model_copy(
            update={"method": "4-fold cross-validation by person"}
        )
        manifest = model.manifest.model_copy(update={"scores": scores})
        write_model(replace(model, manifest=manifest), shipped("models") / f"{name}{SUFFIX}")
        print(name, scores)


if __name__ == "__main__":
    main()
