"""What the pipeline asks of a paradigm."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from pydantic import Field

from rtspd.arrays import Array, Tensors
from rtspd.engine.frontend import Frontend, Window
from rtspd.engine.inputs import GAP_S, InputAdapter
from rtspd.engine.settings import EvidenceSettings, FrontendSettings, Span
from rtspd.paradigms.commands import REST_TENSOR, CommandRule
from rtspd.paradigms.decisions import DecisionRule, Evidence
from rtspd.paradigms.layouts import Layout
from rtspd.paradigms.selection.base import SelectionSettings, Selector
from rtspd.settings import Settings

Size: TypeAlias = Annotated[int, Field(ge=1, le=1024)]
_STRIDE = 0.25
"""Between the windows of one trial, as a share of their length."""
_MOST_A_TRIAL = 8
_MOST_BACKGROUND = 120


class ReductionSettings(Settings):
    method: Literal["off", "pca", "select", "xdawn"] = "off"
    """Principal components, greedy channel selection, or xDAWN filters for `p300`."""
    size: Size = 16
    """Components or channels to keep; for xDAWN, filters for each class."""


class SSVEPSettings(Settings):
    frequencies: tuple[float, ...] | None = Field(None, max_length=32)
    """Stimulus frequencies in Hz. By default they are read from the class names."""
    harmonics: int = Field(1, ge=1, le=4)
    width_hz: float = Field(1.0, gt=0)


class ParadigmSettings(FrontendSettings):
    """The part of a recipe that its paradigm reads."""

    trial_s: Span = (0.5, 3.5)
    """The part of a trial that is used, in seconds after its marker."""
    ssvep: SSVEPSettings = SSVEPSettings()
    reduction: ReductionSettings = ReductionSettings()
    layout: Layout | None = None
    """The targets, in a model for choosing among them by looking."""
    selection: SelectionSettings = SelectionSettings()


RecipeT = TypeVar("RecipeT", bound=ParadigmSettings)


class Trial(NamedTuple):
    label: str
    """Its class."""
    onset: float
    """The marker's time."""
    last_sample: int | None
    """Index of its last sample; None if the trial is not valid."""
    rejection: str | None = None
    """Why it is not."""
    stop_s: float | None = None
    """Where it ends after its marker, if it is a rest that the next cue ended early."""

    def span_s(self, trial_s: Span) -> Span:
        return trial_s[0], trial_s[1] if self.stop_s is None else self.stop_s


class Paradigm:
    """Which windows to cut, what a trial is, what to fit ahead of the classifier, how to decide.

    This one is the continuous paradigm: a window slides along, and each hop gets an answer. The
    others override what differs.
    """

    takes_signal = True
    """False where the input is matrices, which have no stream."""
    answers_every_hop = True
    trials_overlap = False
    decides_classes = True
    """False where a decision is something else, such as a stimulus."""
    reads_samples = False
    """Whether `fit_ahead` needs each window's signal."""
    plain_windows = True
    """Whether a window is a stretch of signal, with no other rows in its matrix."""
    trial_worth = 1.0
    """How much one cued trial teaches, against one of imagined movement."""
    needs_stimulus = False
    """Whether it needs a stimulus, so that cues alone cannot calibrate it."""
    selects = False
    """Whether it chooses among the targets of a layout, and learns as it does so."""

    def __init__(self, recipe: ParadigmSettings) -> None:
        self.recipe = recipe

    def check(self) -> None:
        """Raise `ValueError` if the recipe's settings do not suit this paradigm."""
        if self.recipe.reduction.method == "xdawn":
            raise ValueError("xdawn needs paradigm: p300")

    def frontend(self, intake: InputAdapter, tensors: Mapping[str, Array]) -> Frontend:
        return Frontend(self.recipe, intake)

    def step_s(self, hop_s: float) -> float:
        """How much new signal one answer stands for."""
        return hop_s

    def decision_rule(
        self, settings: EvidenceSettings, classes: Sequence[str], tensors: Mapping[str, Array]
    ) -> DecisionRule:
        if settings.false_per_min is None:
            return Evidence(settings, classes, self.recipe.window_s)
        return CommandRule(settings, classes, self.recipe.window_s, tensors.get(REST_TENSOR))

    def selector(
        self,
        evidence: EvidenceSettings,
        channels: Sequence[str],
        sample_rate: float,
        tensors: Mapping[str, Array],
    ) -> Selector | None:
        """What answers in place of the head and the decision rule, in a paradigm that `selects`."""
        return None

    def answering(self, ends: Array, onsets: Array, onset: float, trial_s: Span) -> Array:
        """Which windows answer the trial cued at `onset`, by their ends and their own markers."""
        return answering(ends, onset, trial_s, self.recipe.window_s)

    def is_answered(self, onset: float, trial_s: Span, newest: Window) -> bool:
        """Whether no window after `newest` can answer the trial cued at `onset`."""
        return onset < newest.time - trial_s[1]

    def tuned(self, recipe: RecipeT, classes: Sequence[str], notes: list[str]) -> RecipeT:
        """The recipe with all that follows from the classes and the length of a trial."""
        return self.with_window(self.with_bands(recipe, classes), notes)

    def with_bands(self, recipe: RecipeT, classes: Sequence[str]) -> RecipeT:
        return recipe

    def with_window(self, recipe: RecipeT, notes: list[str]) -> RecipeT:
        length_s = recipe.trial_s[1] - recipe.trial_s[0]
        if recipe.window_s <= length_s + 1e-9:
            return recipe
        notes.append(f"The window was shortened to the trials' {length_s:g} s.")
        return recipe.updated({"window_s": length_s, "hop_s": min(recipe.hop_s, length_s)})

    def training_windows(
        self, intake: InputAdapter, samples: Array, stamps: Array, trials: Sequence[Trial]
    ) -> Iterator[tuple[Window, int, str | None]]:
        """Windows with their trial's number and class. Those of no class serve to find the mean."""
        recipe, rate = self.recipe, intake.from_rate
        ends: list[tuple[int, int, str | None]] = [
            (trial.last_sample - round(back_s * rate), number, trial.label)
            for number, trial in enumerate(trials)
            if trial.last_sample is not None
            for back_s in steps_back_s(recipe.window_s, np.ptp(trial.span_s(recipe.trial_s)))
        ]
        middles = np.array([trial.onset + np.mean(recipe.trial_s) for trial in trials])
        stride = max(1, round(recipe.window_s * rate), len(samples) // _MOST_BACKGROUND)
        for end in range(len(samples) - 1, 0, -stride):
            nearest = np.argmin(np.abs(middles - (stamps[end] - recipe.window_s / 2)))
            ends.append((end, int(nearest), None))

        frontend, window, pushed = self.frontend(intake, {}), None, 0
        for end, number, label in sorted(ends, key=lambda each: each[0]):
            chunk = slice(pushed, max(pushed, end + 1))
            for newest in frontend.push(samples[chunk], stamps[chunk], newest_only=True):
                window = replace(newest, samples=np.array(newest.samples))
            pushed = chunk.stop
            if window is not None:
                yield window, number, label

    def fit_ahead(
        self, windows: Sequence[Window], labels: Sequence[str | None], classes: Sequence[str]
    ) -> Tensors:
        """What is learned ahead of the covariance, such as prototypes."""
        return {}

    def remarks(self, tensors: Mapping[str, Array], classes: Sequence[str]) -> list[str]:
        """What `fit_ahead` had to assume, for the person who trains."""
        return []

    def refitted(self, window: Window, tensors: Mapping[str, Array]) -> Window:
        """A training window as the front end makes it once it has the tensors of `fit_ahead`."""
        return window

    def tensor_shapes(
        self, tensors: Mapping[str, Array], bands: int, window: int, n_classes: int
    ) -> tuple[dict[str, tuple[int, ...]], int]:
        """The shapes of the tensors of `fit_ahead`, and how many rows they add to a matrix."""
        return {}, 0


def answering(times: Array, onset: float, trial_s: tuple[float, float], window_s: float) -> Array:
    """Which of the windows that end at `times` answer a trial: those that lie within it.

    A trial no longer than a window may hold none, and is answered by the last to end in it.
    """
    start, stop = onset + trial_s[0], onset + trial_s[1]
    first_end = min(start + window_s, stop)
    within = np.flatnonzero((times >= first_end) & (times <= stop))
    if len(within):
        return within
    return np.flatnonzero((times > stop - max(GAP_S, window_s / 4)) & (times <= stop))[-1:]


def steps_back_s(window_s: float, trial_s: float) -> Array:
    """How long before a trial's end each of its training windows ends."""
    room_s = max(0.0, trial_s - window_s)
    return np.linspace(0, room_s, min(_MOST_A_TRIAL, 1 + int(room_s / (_STRIDE * window_s) + 1e-9)))
