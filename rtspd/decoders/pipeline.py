"""A trained pipeline as plain data, and the stages that are built from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtspd.arrays import Array
from rtspd.decoders.head import Head
from rtspd.decoders.recipe import Recipe
from rtspd.engine.channels import ChannelSettings, match_channels, relabel
from rtspd.engine.estimators import Estimator
from rtspd.engine.filters import feature_shape
from rtspd.engine.frontend import Frontend
from rtspd.engine.inputs import InputAdapter
from rtspd.engine.recentering import TrainingReference
from rtspd.engine.settings import EvidenceSettings, GateSettings
from rtspd.engine.signal_check import BadChannelInterpolator, SignalCheck
from rtspd.errors import InputError
from rtspd.paradigms import paradigm_of
from rtspd.paradigms.base import Paradigm
from rtspd.paradigms.selection.base import Selector


@dataclass(frozen=True, eq=False)
class FittedPipeline:
    """All that decoding needs of a model. docs/models.md lists the tensors."""

    name: str
    recipe: Recipe
    channels: tuple[str, ...]
    sample_rate: float
    classes: tuple[str, ...]
    tensors: Mapping[str, Array]
    notes: tuple[str, ...] = ()
    """What the user should know of how it was fitted to their cap."""

    @cached_property
    def paradigm(self) -> Paradigm:
        return paradigm_of(self.recipe)

    def for_cap(
        self,
        channels: Sequence[str] | None,
        sample_rate: float | None,
        settings: ChannelSettings,
        source: str,
    ) -> "FittedPipeline":
        """Itself, unless it is a model that takes its channels and rate from the signal."""
        offered = (settings.labels or self.channels) if channels is None else channels
        rate = self.sample_rate if sample_rate is None else sample_rate
        return self.recipe.classifier.for_cap(self, relabel(offered, settings), rate, source)

    def intake(
        self,
        channels: Sequence[str] | None,
        sample_rate: float | None,
        settings: ChannelSettings,
        source: str,
    ) -> InputAdapter:
        """For a signal with these channels at this rate; by default, the model's own."""
        if not self.paradigm.takes_signal:
            raise InputError(
                f"Model {self.name} takes matrices, not samples. Send it a covariance instead."
            )
        offered = (settings.labels or self.channels) if channels is None else channels
        picks = match_channels(self.channels, offered, settings, source, self.name)
        rate = self.sample_rate if sample_rate is None else sample_rate
        highest_hz = max((high for _, high in self.recipe.filters.bands), default=0)
        if not rate > 2 * highest_hz:
            raise InputError(
                f"{source} has a rate of {rate:g} Hz, but model {self.name} uses frequencies up to "
                f"{highest_hz:g} Hz. It needs a regular rate above {2 * highest_hz:g} Hz, at best "
                f"its own {self.sample_rate:g} Hz."
            )
        return InputAdapter(len(offered), picks, rate, self.sample_rate)

    def frontend(self, intake: InputAdapter) -> Frontend:
        return self.paradigm.frontend(intake, self.tensors)

    def screen(self, settings: GateSettings) -> SignalCheck:
        covariance, projection = self.tensors["covariance"], self.tensors.get("projection")
        return signal_check(self.recipe, self.channels, covariance, settings, projection)

    def head(self) -> Head:
        return Head(self.tensors["head.weight"], self.tensors["head.bias"])

    def selector(self, evidence: EvidenceSettings) -> Selector | None:
        return self.paradigm.selector(evidence, self.channels, self.sample_rate, self.tensors)

    def training_reference(self) -> TrainingReference:
        tensors = self.tensors
        return TrainingReference(
            tensors["reference"], tensors["scatter"].item(), tensors["class_offsets"]
        )

    def checked_reference(self, reference: Array) -> Array:
        """`reference`, if it can stand in for the training reference."""
        own = self.tensors["reference"]
        if reference.shape != own.shape or np.iscomplexobj(reference) != np.iscomplexobj(own):
            raise InputError(
                f"The reference is {reference.shape}, and model {self.name} needs {own.shape}. "
                "It comes from a model with other channels or another recipe."
            )
        if not (np.isfinite(reference).all() and np.linalg.eigvalsh(reference).min() > 0):
            raise InputError("The reference is not positive definite, so it is damaged.")
        return np.array(reference, dtype=own.dtype, order="C")

    def sees_like(self, other: "FittedPipeline") -> bool:
        """Whether both make the same windows of the same signal."""
        ours, theirs = self.recipe, other.recipe
        return (
            (self.channels, self.sample_rate) == (other.channels, other.sample_rate)
            and (ours.window_s, ours.hop_s) == (theirs.window_s, theirs.hop_s)
            and (ours.filters, ours.covariance) == (theirs.filters, theirs.covariance)
            and type(self.paradigm).frontend is type(other.paradigm).frontend
            and self._same_tensor(other, "prototypes")
        )

    def centres_like(self, other: "FittedPipeline") -> bool:
        """Whether one's reference means the same to the other."""
        return (
            self.channels == other.channels
            and self.recipe.filters == other.recipe.filters
            and self.recipe.covariance == other.recipe.covariance
            and self._same_tensor(other, "prototypes")
            and self._same_tensor(other, "projection")
        )

    def _same_tensor(self, other: "FittedPipeline", name: str) -> bool:
        return np.array_equal(self.tensors.get(name, ()), other.tensors.get(name, ()))


def signal_check(
    recipe: Recipe,
    channels: Sequence[str],
    covariance: Array,
    settings: GateSettings,
    projection: Array | None = None,
) -> SignalCheck:
    """The check that training and decoding share, for signal that usually has this covariance."""
    _, n_signal = feature_shape(recipe, len(channels))
    electrodes = BadChannelInterpolator(covariance, len(channels), n_signal)
    return SignalCheck(settings, channels, electrodes, Estimator(recipe.covariance, projection))
