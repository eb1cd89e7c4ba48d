"""How fast a new person gets control, and whether the running reference can be dragged."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.any_cap import MEASURED
from benchmarks.commands import own_recipe, simulated_model, starter_tests
from benchmarks.tasks import HANDS
from rtspd.cli.output import print_table
from rtspd.decoders.decoder import Decoder
from rtspd.io.recording import Recording
from rtspd.io.simulator import IMAGERY_S, REST_S, Intent, SimulatedParticipant
from rtspd.registry.model import Model
from rtspd.training.evaluation import evaluate
from rtspd.training.fitting import train
from rtspd.training.learning import CueLearner
from rtspd.training.replay import decode, decoder_for

COUNTS = (10, 20, 30)


def first_trials(runs: Sequence[Recording], count: int) -> list[Recording]:
    """The runs, cut off after their first `count` trials."""
    kept = []
    for run in runs:
        cues = [marker for marker in run.markers if marker.label in HANDS][:count]
        if cues:
            end = np.searchsorted(run.timestamps, cues[-1].time + 4.0)
            cut = {"samples": run.samples[:end], "timestamps": run.timestamps[:end]}
            kept.append(replace(run, markers=tuple(cues), **cut))
        count -= len(cues)
    return kept


def learn_live(starter: Model, runs: Sequence[Recording]) -> Model:
    """The model that a session saves after learning from the cues of these runs."""
    decoder = decoder_for(starter, runs[0])
    learner = CueLearner(starter, decoder)
    for number, run in enumerate(runs):
        offset = 1000.0 * number
        markers = tuple(marker._replace(time=marker.time + offset) for marker in run.markers)
        later = replace(run, timestamps=run.timestamps + offset, markers=markers)
        for _ in decode(decoder, later, learner.mark):
            pass
    return learner.to_model()


def new_person(cap: str) -> None:
    """Each person's third run, after the first trials of the other two; each way round."""
    scores: dict[tuple[str, int], list[float]] = {}
    for starter, runs in starter_tests(cap):
        for test in runs:
            models = {("starter + cues", 0): starter}
            for count in COUNTS:
                cued = first_trials([run for run in runs if run is not test], count)
                models["starter + cues", count] = learn_live(starter, cued)
                models["from scratch", count] = train(cued, own_recipe(), HANDS)
            for key, model in models.items():
                accuracy = evaluate(model, [test], events=HANDS).scores.accuracy
                scores.setdefault(key, []).append(accuracy)
    rows = [[0, f"{np.mean(scores['starter + cues', 0]):.3f}", "", ""]]
    for count in COUNTS:
        learned, fresh = (
            np.array(scores[way, count]) for way in ("starter + cues", "from scratch")
        )
        gain = (
            f"{np.mean(learned - fresh):+.3f} ± {np.std(learned - fresh) / len(fresh) ** 0.5:.3f}"
        )
        rows.append([count, f"{learned.mean():.3f}", f"{fresh.mean():.3f}", gain])
    print_table(["trials", "imagery + cues", "from scratch", "difference ± its error"], rows)


def cued_minute(decoder: Decoder, participant: SimulatedParticipant, gain: float = 1.0) -> float:
    """The share of windows within ten trials that are right. `gain` applies to electrode C3."""
    rate, right = participant.sample_rate, []
    gains = np.where(np.array(participant.channels) == "C3", gain, 1.0)
    hands: list[Intent] = ["left", "right"]
    for hand in hands * 5:
        decoder.push(gains * participant.generate(round(REST_S * rate)))
        predictions = decoder.push(gains * participant.generate(round(IMAGERY_S * rate), hand))
        right += [each.label == hand for each in predictions[len(predictions) // 2 :]]
    return float(np.mean(right))


def dragging(seeds: int = 6) -> None:
    """On a second day: a cued minute, something that could hurt, and the minute after."""
    ordeals: dict[str, tuple[Intent, float]] = {
        "3 min of one class": ("left", 1.0),
        "3 min of rest": (None, 1.0),
        "C3 re-seated at twice the gain": (None, 2.0),
    }
    scores: dict[str, list[tuple[float, float]]] = {name: [] for name in ordeals}
    for seed in range(seeds):
        model = simulated_model(seed, rest=False)
        for name, (intent, gain) in ordeals.items():
            # The same signal reaches both; only one of them adapts to the ordeal.
            after = []
            for spared in (True, False):
                participant, decoder = SimulatedParticipant(seed, day=2), model.stream()
                cued_minute(decoder, participant)
                signal = participant.generate(round(180 * participant.sample_rate), intent)
                if spared:
                    decoder.recentering.freeze()
                decoder.push(signal)
                decoder.recentering.resume()
                after.append(cued_minute(decoder, participant, 1.0 if spared else gain))
            scores[name].append((after[0], after[1]))
    rows = [(name, *np.mean(pairs, axis=0)) for name, pairs in scores.items()]
    print_table(
        ["simulated", "spared", "the minute after", "cost"],
        [[name, f"{a:.3f}", f"{b:.3f}", f"{a - b:+.3f}"] for name, a, b in rows],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", choices=MEASURED, default="Crown")
    parser.add_argument("--only", choices=("dragging", "new-person"))
    arguments = parser.parse_args()
    if arguments.only != "new-person":
        dragging()
    if arguments.only != "dragging":
        new_person(arguments.cap)


if __name__ == "__main__":
    main()
