"""Models made from a layout: creating one, teaching it on `want:` markers, and keeping that."""

from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from rtspd.arrays import Array, Tensors
from rtspd.decoders.classifiers.evoked import untrained_tensors
from rtspd.decoders.decoder import Decoder
from rtspd.decoders.recipe import Recipe
from rtspd.errors import ConflictError
from rtspd.paradigms import SELECTIONS, selection_of
from rtspd.paradigms.layouts import NOTHING, WANT, Layout, load_layout
from rtspd.registry.manifest import Manifest, Provenance
from rtspd.registry.model import Model
from rtspd.settings import merge, validate
from rtspd.training.trials import class_of
from rtspd.version import __version__

_NOMINAL_CHANNELS, _NOMINAL_RATE = 8, 250.0
"""What a model that fits any cap takes when it is given no channels and no rate."""


def create_model(layout: Layout | str | Path, settings: Mapping[str, Any] | None = None) -> Model:
    """Make a model for choosing among targets by looking at them, from no recordings.

    It takes its channels and rate from the signal, and learns the person's response as it goes.

    Parameters
    ----------
    layout
        A `Layout`, a YAML file, or a shipped layout such as ``"keyboard"``.
    settings
        Nested changes to its recipe, such as ``{"evidence": {"threshold": 0.99}}``.
    """
    layout = layout if isinstance(layout, Layout) else load_layout(layout)
    own = {"name": layout.paradigm, "paradigm": layout.paradigm, "description": layout.description}
    layers = [*SELECTIONS[layout.paradigm].defaults, own, settings or {}]
    fields: dict[str, Any] = reduce(merge, layers, {"layout": layout.model_dump()})
    return untrained_model(validate(Recipe, fields, "recipe"))


def untrained_model(recipe: Recipe) -> Model:
    """The model of a recipe that has a layout, before it has seen any signal."""
    paradigm = selection_of(recipe)
    channels = recipe.montage or tuple(paradigm.sites.split()[:_NOMINAL_CHANNELS])
    manifest = {
        "recipe": recipe,
        "channels": channels,
        "sample_rate": max([_NOMINAL_RATE, *(3 * hz for hz in paradigm.layout.frequencies)]),
        "classes": paradigm.layout.labels,
        "events": {WANT + label: label for label in paradigm.layout.labels},
        "provenance": Provenance(rtspd_version=__version__),
    }
    tensors = untrained_tensors(len(channels), len(paradigm.layout.labels))
    return Model(validate(Manifest, manifest, "model"), tensors, recipe.name)


class SelectionLearner:
    """Passes cues to a decoder's selector, and makes a model of what that has learned.

    The selector also learns with no cues. Nothing else ever shows it a `want:` marker.
    """

    def __init__(
        self, model: Model, decoder: Decoder, events: Mapping[str, str] | None = None
    ) -> None:
        assert decoder.selector is not None
        self._model, self._decoder = model.as_fitted(decoder.blueprint), decoder
        self._selector, self._events = decoder.selector, events

    @property
    def trials(self) -> dict[str, int]:
        """How many selections of each target were learned from, cued or not."""
        return dict(zip(self._model.classes, self._selector.lessons.tolist(), strict=True))

    def mark(self, label: str, time: float) -> None:
        """Note a marker, on the samples' clock. It may come early or seconds late."""
        if self._events and (name := class_of(label, self._events)) is not None:
            self._selector.cue(name if name in self._model.classes else NOTHING, time)
        elif label.startswith(WANT):
            self._selector.cue(label.removeprefix(WANT), time)

    def rollback(self) -> None:
        """Forget all that was learned since the model was stored."""
        self._decoder.settle()
        self._selector.start_from(self._model.tensors)

    def to_model(self) -> Model:
        """The person's own model, for the channels that are being decoded."""
        base, learned = self._model, self._decoder.state()
        if not any(self.trials.values()):
            raise ConflictError("Nothing has been learned yet. Make a few selections first.")
        trials = {label: count for label, count in self.trials.items() if count}
        provenance = base.manifest.provenance.model_copy(
            update={"base": base.ref, "trials": trials, "notes": ("Learned from selections.",)}
        )
        manifest = base.manifest.model_copy(update={"scores": None, "provenance": provenance})
        tensors = {name: np.ascontiguousarray(each) for name, each in learned.items()}
        return Model(manifest, base.tensors | tensors, base.name)

    def state(self) -> Tensors:
        """The counts alone: the response is part of the decoder's own state."""
        return {"lessons": self._selector.lessons}

    def restore(self, state: Mapping[str, Array]) -> None:
        if (lessons := state.get("lessons", np.empty(0))).shape == self._selector.lessons.shape:
            self._selector.lessons = lessons.astype(np.int64)
