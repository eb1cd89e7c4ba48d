"""Choosing by looking, on public recordings. docs/selection.md explains each table."""

import argparse
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from typing import Any
from unittest import mock

import numpy as np
from pyntbci.classifiers import rCCA
from pyntbci.stopping import DistributionStopping
from scipy import signal

import rtspd
from benchmarks.tasks import DATA, files, recording
from rtspd.arrays import Array
from rtspd.cli.output import console, print_table
from rtspd.engine.prediction import Prediction
from rtspd.io.recording import Marker, Recording
from rtspd.paradigms.layouts import START, STOP, WANT, Layout, load_layout
from rtspd.paradigms.selection.noise import NoiseModel
from rtspd.training.replay import decode, decoder_for
from rtspd.training.selections import (
    Outcome,
    Selection,
    cued_selections,
    outcomes_of,
    score_selections,
)

HELD_OUT = {"s4", "b", "h", "s9", "s03", "s07", "s11"}
"""The people on whom no setting was chosen."""
SHORT_S = 360.0
"""How much of a held-out person's recording the lesser variants decode."""
FREQUENCIES = {"2": "13", "4": "17", "3": "21"}
HEADER = ["right", "wrong", "seconds", "bits/min", "idle decided"]
People = dict[str, list[Outcome]]


@cache
def layout_of(name: str) -> Layout:
    return load_layout(DATA / name / "layout.yaml")


def until(run: Recording, time: float) -> Recording:
    """Up to this time, or to the last `stop` before it."""
    time = max((at for at, text in run.markers if text == STOP and at < time), default=time)
    end = np.searchsorted(run.timestamps, time + 0.5)
    markers = tuple(each for each in run.markers if each.time <= time)
    return replace(run, samples=run.samples[:end], timestamps=run.timestamps[:end], markers=markers)


def runs(name: str, *, held_out: bool = False) -> Iterator[tuple[str, Recording]]:
    for path in files(f"{name}/*_raw.fif"):
        person = path.name.replace("-", "_").split("_")[0]
        if not held_out:
            yield person, recording(path)
        elif person in HELD_OUT:
            yield person, until(recording(path), SHORT_S)


def blind(run: Recording, early_s: float = 0.0) -> Recording:
    """With no `want:` marker, and the others early."""
    kept = [Marker(time - early_s, text) for time, text in run.markers if not text.startswith(WANT)]
    return replace(run, markers=tuple(kept))


def ours(name: str, run: Recording, early_s: float = 0.0, **settings: Any) -> list[Outcome]:
    decoder = decoder_for(rtspd.create_model(layout_of(name), settings), run)
    return outcomes_of(cued_selections(run), decode(decoder, blind(run, early_s)))


def stopped_at_once(name: str, run: Recording) -> list[Outcome]:
    """As on the dashboard, which sends `stop` on a decision: less signal is learned from."""
    decoder, predictions = decoder_for(rtspd.create_model(layout_of(name)), run), []
    for prediction in decode(decoder, blind(run)):
        predictions.append(prediction)
        if prediction.decision:
            decoder.mark(STOP, prediction.time + 0.1)
    return outcomes_of(cued_selections(run), predictions)


def half_idle(name: str, run: Recording, speed: float) -> list[Outcome]:
    """Every other selection is played backward, which leaves real EEG that follows no code.

    At full speed it still repeats as the codes do, as if the person watched some other flicker.
    """
    samples, selections = run.samples.copy(), cued_selections(run)
    for index in range(1, len(selections), 2):
        rows = slice(*np.searchsorted(run.timestamps, selections[index][1:]))
        slowed = signal.resample(run.samples[rows], round((rows.stop - rows.start) / speed))
        samples[rows] = slowed[::-1][: rows.stop - rows.start]
        selections[index] = selections[index]._replace(wanted=None)
    decoder = decoder_for(rtspd.create_model(layout_of(name)), run)
    return outcomes_of(selections, decode(decoder, replace(blind(run), samples=samples)))


def peer(name: str, run: Recording, certainty: float) -> list[Outcome]:
    """pyntbci's reconvolution CCA with beta stopping, trained on its own last 20 answers.

    The first two selections run whole, and go to the code whose own fit correlates best.
    """
    layout, rate, step = layout_of(name), 120, 24
    band = signal.butter(2, (4, 45), "bandpass", fs=run.sample_rate, output="sos")
    every = round(run.sample_rate / rate)
    eeg = 1e6 * signal.sosfilt(band, run.samples, axis=0).T
    codes = np.repeat(layout.codes, rate / layout.frame_rate, axis=1)
    model = rCCA(codes, rate, event="duration", onset_event=True, encoding_length=0.3)
    stopping = DistributionStopping(model, step / rate, rate, target_p=certainty, min_time=0.5)
    trials, answers, outcomes = [], [], []
    for selection in cued_selections(run):
        first, n = np.searchsorted(run.timestamps, selection.start - 1e-4), 1260
        trials.append(trial := eeg[None, :, first::every][..., :n])
        if len(answers) < 2:
            fits = (model.fit(trial, np.array([k])) for k in range(len(codes)))
            answer = np.argmax([fit.decision_function(trial)[0, k] for k, fit in enumerate(fits)])
        else:
            tries = ((end, stopping.predict(trial[..., :end])[0]) for end in range(step, n, step))
            n, answer = next((each for each in tries if each[1] >= 0), (n, model.predict(trial)[0]))
        answers.append(answer)
        stopping.fit(np.concatenate(trials[-20:]), np.array(answers[-20:]))
        outcomes.append(
            Outcome(selection, [Marker(selection.start + n / rate, layout.labels[answer])])
        )
    return outcomes


@cache
def everyone(
    name: str,
    method: Callable[..., list[Outcome]] = ours,
    *,
    held_out: bool = False,
    **options: Any,
) -> People:
    return {person: method(name, run, **options) for person, run in runs(name, held_out=held_out)}


def cells(name: str, outcomes: Sequence[Outcome]) -> list[str]:
    scores = score_selections(outcomes, len(layout_of(name).labels))
    return [
        f"{scores.right:.3f}",
        f"{scores.wrong / scores.attended:.3f}",
        f"{scores.seconds:.1f}",
        f"{scores.bits_per_min:.1f}",
        f"{scores.idle_decided} of {scores.idle}" if scores.idle else "",
    ]


def pooled(people: People, among: set[str] | None = None) -> list[Outcome]:
    return [each for person in people if person in (among or people) for each in people[person]]


def untrained() -> None:
    rows = []
    for name in ("cvep", "keys", "speller"):
        people = everyone(name)
        rows.append([name, "all", *cells(name, pooled(people))])
        rows.append([name, "held out", *cells(name, pooled(people, HELD_OUT))])
        rows += [[name, person, *cells(name, own)] for person, own in people.items()]
    print_table(["set", "people", *HEADER], rows)


def codes() -> None:
    variants = {
        "markers 50 ms early": everyone("cvep", early_s=0.05),
        **{f"pyntbci at {p}": everyone("cvep", peer, certainty=p) for p in (0.95, 0.99)},
        "held out": everyone("cvep", held_out=True),
        "held out: markers 100 ms early": everyone("cvep", held_out=True, early_s=0.1),
        "held out: stopped at the decision": everyone("cvep", stopped_at_once, held_out=True),
        "held out: half idle": everyone("cvep", half_idle, held_out=True, speed=0.93),
        "held out: half on another flicker": everyone("cvep", half_idle, held_out=True, speed=1),
    }
    rows = [[title, *cells("cvep", pooled(people))] for title, people in variants.items()]
    print_table(["cvep", *HEADER], rows)


class ReferenceAlone(NoiseModel):
    """Whitens by the reference, and fits nothing but the scale."""

    def _fit(self) -> None:
        n = len(self._whitener)
        self._relative_filter = np.eye(len(self._moments), n)
        whitener = self._relative_filter @ self._whitener
        self._filter = whitener / np.sqrt(np.vdot(self._moments @ whitener, whitener) / n)


def steady(
    *, held_out: bool = False, **settings: Any
) -> dict[str, tuple[list[bool], list[Outcome]]]:
    """For each person: which trials the window of 2-4 s gets right, and the decisions in 5 s."""
    model = rtspd.create_model(layout_of("ssvep"), settings)
    people: dict[str, tuple[list[bool], list[Outcome]]] = {}
    for person, run in runs("ssvep", held_out=held_out):
        predictions = list(decode(decoder_for(model, run), replace(run, markers=())))
        trials = [Selection(FREQUENCIES.get(text), at, at + 5) for at, text in run.markers]
        right, outcomes = people.setdefault(person, ([], []))
        right += [at(predictions, t.start + 4).label == t.wanted for t in trials if t.wanted]
        outcomes += outcomes_of(trials, predictions)
    return people


def at(predictions: Sequence[Prediction], time: float) -> Prediction:
    return next(each for each in reversed(predictions) if each.time <= time)


def frequencies() -> None:
    people, rows = steady(), []
    groups = {"all": [*people], "held out": sorted(HELD_OUT & {*people})}
    for title, group in (groups | {person: [person] for person in people}).items():
        outcomes = [each for person in group for each in people[person][1]]
        accuracy = np.mean([people[person][0] for person in group])
        at_rest = score_selections(outcomes, 3).idle_decisions_per_min
        rows.append([title, f"{accuracy:.3f}", *cells("ssvep", outcomes), f"{at_rest:.2f}"])
    print_table(["ssvep", "accuracy 2-4 s", *HEADER, "at rest/min"], rows)


def whitening() -> None:
    rows, off = [], {"recentering": {"mode": "off"}}
    for title, settings, fitted in [
        ("neither", off, False),
        ("running reference", {}, False),
        ("noise model", off, True),
        ("both", {}, True),
    ]:
        row, name = [title], "rtspd.paradigms.selection.base.NoiseModel"
        with nullcontext() if fitted else mock.patch(name, ReferenceAlone):
            for each in ("cvep", "keys", "speller"):
                people = {w: ours(each, run, **settings) for w, run in runs(each, held_out=True)}
                right, _, seconds, _, idle = cells(each, pooled(people))
                row.append(f"{right} in {seconds} s" + (f", idle {idle}" if idle else ""))
            row.append(
                f"{np.mean([right for right, _ in steady(held_out=True, **settings).values()]):.3f}"
            )
        rows.append(row)
    print_table(["whitening, held out", "cvep", "keys", "speller", "ssvep"], rows)


def flashes_in(run: Recording, selection: Selection, layout: Layout) -> list[Marker]:
    within = [each for each in run.markers if selection.start <= each.time <= selection.stop]
    return [each for each in within if each.label in layout.groups]


def compare_p300(name: str, run: Recording) -> Mapping[str, list[bool]]:
    """Both learn the first half of the selections, and then choose from two rounds of flashes."""
    layout = layout_of(name)
    lit = {target.label: target.flashes for target in layout.targets}
    selections = [each for each in cued_selections(run) if each.wanted]
    half, n = len(selections) // 2, len(layout.groups)
    past = until(run, selections[half - 1].stop + 0.1)
    labelled = [
        Marker(time, "target" if group in lit[str(each.wanted)] else "other")
        for each in selections[:half]
        for time, group in flashes_in(run, each, layout)
    ]
    riemannian = rtspd.train([replace(past, markers=tuple(labelled))], rtspd.load_recipe("p300"))
    fixed = {"selection": {"adapt": False}, "evidence": {"threshold": 1 - 1e-12}}
    toeplitz = rtspd.train([past], rtspd.create_model(layout, fixed).recipe)

    blocks = []
    for each in selections[half:]:
        flashes = flashes_in(run, each, layout)
        blocks += [(each.wanted, flashes[i : i + 2 * n]) for i in range(0, len(flashes) - n, 3 * n)]
    shown = [flash for _, block in blocks for flash in block]
    epochs = list(decode(decoder_for(riemannian, run), replace(run, markers=tuple(shown))))
    odds = {
        flash: np.log(max(each["target"], 1e-9) / max(each["other"], 1e-9)) if each else 0.0
        for flash, each in zip(shown, (epoch.probabilities for epoch in epochs), strict=True)
    }
    for _, block in blocks:
        shown += [Marker(block[0].time - 0.01, START), Marker(block[-1].time + 0.8, STOP)]
    answers = decode(decoder_for(toeplitz, run), replace(run, markers=tuple(shown)))
    beliefs = [each for each in answers if each.label]  # Both go on after a refused window.

    def summed(block: Sequence[Marker]) -> Array:
        return np.array([sum(odds[f] for f in block if f.label in lit[each]) for each in lit])

    return {
        "Riemannian": [layout.labels[summed(block).argmax()] == want for want, block in blocks],
        "block-Toeplitz": [
            at(beliefs, block[-1].time + 0.8).label == want for want, block in blocks
        ],
    }


def classifiers() -> None:
    rows = []
    for name in ("keys", "speller"):
        people = [compare_p300(name, run) for _, run in runs(name)]
        right = [np.concatenate([each[method] for each in people]) for method in people[0]]
        rows.append([name, len(right[0]), *(f"{each.mean():.3f}" for each in right)])
    print_table(["set", "choices", *people[0]], rows)


def main() -> None:
    tables = {f.__name__: f for f in (untrained, frequencies, codes, classifiers, whitening)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(tables)}; by default, all")
    chosen = parser.parse_args().tables or list(tables)
    if unknown := set(chosen) - set(tables):
        parser.error(f"there is no table {unknown.pop()}; choose from {', '.join(tables)}")
    for name in chosen:
        tables[name]()
        console.print()


if __name__ == "__main__":
    main()
