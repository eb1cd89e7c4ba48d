"""What a model file says about itself."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, model_validator

from rtspd.decoders.recipe import Recipe
from rtspd.engine.filters import feature_shape
from rtspd.engine.frontend import window_and_hop
from rtspd.errors import InputError

FORMAT_VERSION = 1
_MOST_BUFFERED = 2**24
_MOST_ENTRIES = 2**22

Label = Annotated[str, Field(min_length=1, max_length=256)]
Share = Annotated[float, Field(ge=0, le=1)]


class _Part(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class CommandScores(_Part):
    """What the decisions did. Each cue is a hit, a wrong command or a miss."""

    cues: int
    hits: int
    wrong: int
    misses: int
    false: int
    """Commands at rest."""
    rest_s: float
    false_per_min: float | None
    """None if there was no rest."""
    delay_s: float | None
    """From a cue to its hit; the median."""
    bits_per_min: float
    """Wolpaw's, over the whole time, with a false command counted as a wrong one."""


class SelectionScores(_Part):
    """What choosing among a layout's targets was like. None: nothing to measure it on."""

    attended: int
    """Selections in which the person was asked for a target."""
    right: Share | None
    """The share of them whose first decision was that target."""
    wrong: int
    undecided: int
    seconds: float | None
    """The mean time from `start` to the decision or, with none, to `stop`."""
    bits_per_min: float | None
    idle: int
    """Selections in which the person was asked to look away."""
    idle_decided: int
    idle_decisions_per_min: float | None


class Scores(_Part):
    """How a model did on trials that it was not trained on. No answer counts as wrong."""

    trials: int
    accuracy: Share
    balanced_accuracy: Share
    auc: Share | None
    abstained: int
    """Trials without an answer."""
    chance: Share
    """The balanced accuracy of guessing."""
    above_chance: bool
    """Whether guessing would do as well less than one time in twenty."""
    confusion: list[list[int]]
    """Rows are the true classes and columns the answers, both in the model's order."""
    method: str
    commands: CommandScores | None = None
    """For a model that decides from a continuous signal."""
    selections: SelectionScores | None = None
    """For a model with a layout."""


class Provenance(_Part):
    rtspd_version: str = ""
    sources: tuple[str, ...] = ()
    """The names of the recordings."""
    trials: dict[str, int] = Field(default_factory=dict)
    """How many of each class were trained on."""
    base: str | None = None
    """The model that this one was adapted from."""
    device: str = "cpu"
    notes: tuple[str, ...] = ()
    """What training left out, changed or doubts."""
    extra: dict[str, JsonValue] = Field(default_factory=dict)


class Manifest(_Part):
    format_version: int = FORMAT_VERSION
    recipe: Recipe
    channels: tuple[Label, ...] = Field(min_length=1, max_length=1024)
    sample_rate: float = Field(gt=0, le=100_000)
    unit: str | None = None
    """Of the training data. Decoding does not depend on it."""
    classes: tuple[Label, ...] = Field(min_length=2, max_length=256)
    events: dict[str, str] = Field(default_factory=dict)
    """Marker -> class."""
    scores: Scores | None = None
    provenance: Provenance = Provenance()

    def cues(self, events: Mapping[str, str] | None = None) -> dict[str, str]:
        """Marker -> class: `events` if they name this model's classes, and by default its own."""
        if unknown := set((events or {}).values()) - set(self.classes):
            raise InputError(
                f"The model has no class {', '.join(sorted(unknown))}. Map the markers to its "
                f"classes: {', '.join(self.classes)}."
            )
        return dict(events or self.events or {label: label for label in self.classes})

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if len(set(self.classes)) < len(self.classes):
            raise ValueError("classes must differ from each other")
        if unknown := set(self.events.values()) - set(self.classes):
            raise ValueError(f"events map to {sorted(unknown)}, which are not among the classes")
        bands, features = feature_shape(self.recipe, len(self.channels))
        window, _ = window_and_hop(self.recipe, self.sample_rate)
        if bands * features * window > _MOST_BUFFERED or bands * features**2 > _MOST_ENTRIES:
            raise ValueError(
                f"{bands} bands of {features} features over {window} samples are too much to "
                "decode; use fewer channels, bands or delays, or a shorter window"
            )
        return self
