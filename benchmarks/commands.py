"""The `imagery` starter on each cap, and the commands that imagery models catch or invent."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from benchmarks import any_cap
from benchmarks.tasks import HANDS, HANDS_AND_REST, HOP_S, files, graz, people, recording
from rtspd.cli.output import print_table
from rtspd.decoders.recipe import Recipe, load_recipe
from rtspd.io.recording import Marker, Recording
from rtspd.io.simulator import IMAGERY_S, Intent, SimulatedParticipant, simulate_recording
from rtspd.registry.model import Model
from rtspd.registry.store import load
from rtspd.training.evaluation import evaluate
from rtspd.training.fitting import train

Test = tuple[Model, list[Recording]]
"""A model, and recordings that it has not seen."""

_NAMED = {"left": "left", "right": "right"}
_SIMULATED_PEOPLE = range(10, 14)


def quick(model: Model) -> Model:
    recipe = model.recipe.updated({"hop_s": HOP_S})
    return replace(model, manifest=model.manifest.model_copy(update={"recipe": recipe}))


def own_recipe(**changes: object) -> Recipe:
    return load_recipe("motor-imagery", {"hop_s": HOP_S, **changes})


def starter_without(person: int, cap: str) -> Model:
    return quick(any_cap.build([n for n in range(len(people())) if n != person], [cap]))


def starter_tests(cap: str) -> Iterator[Test]:
    for person, paths in enumerate(people()):
        runs = [any_cap.on_cap(recording(path), any_cap.MEASURED[cap]) for path in paths]
        yield starter_without(person, cap), runs


def own_tests() -> Iterator[Test]:
    for runs in ([recording(path) for path in paths] for paths in people()):
        for test in runs:
            others = [run for run in runs if run is not test]
            yield train(others, own_recipe(), HANDS_AND_REST), [test]


def idle_tests() -> Iterator[Test]:
    first, second = ([recording(p) for p in files(f"idle/day{day}-*_raw.fif")] for day in (1, 2))
    yield train(first, own_recipe(trial_s=(0.5, 5.0))), second
    yield quick(load("imagery:0")), second


@cache
def simulated_model(seed: int, *, rest: bool) -> Model:
    return train([simulate_recording(seed)], own_recipe(), None if rest else _NAMED)


def spaced_run(seed: int, day: int, trials: int = 30, rest_s: float = 8.0) -> Recording:
    """Like `simulate_recording`, with rests that are long enough to count false commands in."""
    person = SimulatedParticipant(seed, day, run=3)
    script: list[Intent] = [None]
    for number in np.random.default_rng(seed).permutation(trials):
        script += ["left" if number % 2 else "right", None]
    rate = person.sample_rate
    blocks = [person.generate(round(rate * (IMAGERY_S if i else rest_s)), i) for i in script]
    starts = np.cumsum([0, *map(len, blocks)]) / rate
    markers = tuple(Marker(t, intent or "rest") for t, intent in zip(starts, script, strict=False))
    samples = np.concatenate(blocks)
    return Recording(
        samples, np.arange(len(samples)) / rate, person.channels, rate, markers=markers
    )


def row(name: str, tests: Sequence[Test], **arguments: Any) -> list[str]:
    scores = [evaluate(model, runs, **arguments).scores for model, runs in tests]
    counts = [each.commands for each in scores if each.commands]
    cues, hits, wrong, false, rest_s = (
        sum(getattr(each, key) for each in counts)
        for key in ("cues", "hits", "wrong", "false", "rest_s")
    )
    accuracy = np.average([each.accuracy for each in scores], weights=[s.trials for s in scores])
    cells = [name, f"{accuracy:.3f}", str(cues), f"{hits / cues:.1%}", f"{wrong / cues:.1%}"]
    cells.append(f"{60 * false / rest_s:.2f} in {rest_s / 60:.0f} min" if rest_s > 120 else "")
    cells.append(f"{np.mean([each.bits_per_min for each in counts]):.1f}")
    print(*cells, sep=" | ", flush=True)
    return cells


def caps() -> Iterator[list[str]]:
    later = [recording(path) for days in graz() for path in days[2:]]
    yield row("imagery, graz", [(quick(load("imagery:0")), later)], events=_NAMED)
    for cap in ("all 64", *any_cap.CAPS):
        yield row(f"imagery, {cap}", list(starter_tests(cap)), events=HANDS)


def own() -> Iterator[list[str]]:
    tests = list(own_tests())
    for rate in (1, 2, 3):
        settings = {"evidence": {"false_per_min": rate}}
        yield row(f"motor-imagery, {rate} a minute", tests, events=HANDS, settings=settings)


def idle() -> Iterator[list[str]]:
    for name, test in zip(("motor-imagery", "imagery"), idle_tests(), strict=True):
        yield row(f"{name}, idle", [test], events=_NAMED, trial_s=(0.5, 5.0))


def simulated() -> Iterator[list[str]]:
    for rest in (True, False):
        models = {seed: simulated_model(seed, rest=rest) for seed in _SIMULATED_PEOPLE}
        name = f"simulated, {'a' if rest else 'no'} rest class"
        spaced = [(model, [spaced_run(seed, 2)]) for seed, model in models.items()]
        dense = [(model, [simulate_recording(seed, 2)]) for seed, model in models.items()]
        yield row(f"{name}, 8 s rests", spaced, events=_NAMED)
        yield row(f"{name}, 2 s rests", dense, events=_NAMED)


def main() -> None:
    parts = {part.__name__: part for part in (caps, own, idle, simulated)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default, all")
    rows = [cells for name in parser.parse_args().parts or parts for cells in parts[name]()]
    header = ["", "left against right", "cues", "hits", "wrong", "false a minute", "bits a minute"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
