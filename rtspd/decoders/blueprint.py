"""A trained pipeline as plain data, and the stages that are built from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rtspd.arrays import Array
from rtspd.decoders.head import Head
from rtspd.decoders.recipe import Recipe
from rtspd.engine.channels import ChannelSettings, match_channels
from rtspd.engine.electrodes import Electrodes
from rtspd.engine.estimators import Estimator
from rtspd.engine.expansion import feature_shape
from rtspd.engine.frontend import Frontend, build_frontend
from rtspd.engine.intake import Intake
from rtspd.engine.recentering import TrainingReference
from rtspd.engine.screening import Screen
from rtspd.engine.settings import GateSettings
from rtspd.errors import InputError


@dataclass(frozen=True, eq=False)
class Blueprint:
    """All that decoding needs of a model. docs/models.md lists the tensors."""

    name: str
    recipe: Recipe
    channels: tuple[str, ...]
    sample_rate: float
    classes: tuple[str, ...]
    tensors: Mapping[str, Array]

    def intake(
        self,
        channels: Sequence[str] | None,
        sample_rate: float | None,
        settings: ChannelSettings,
        source: str,
    ) -> Intake:
        """For a signal with these channels at this rate; by default, the model's own."""
        if self.recipe.paradigm == "matrices":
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
        return Intake(len(offered), picks, rate, self.sample_rate)

    def frontend(self, intake: Intake) -> Frontend:
        return build_frontend(self.recipe, intake, self.tensors.get("prototypes"))

    def screen(self, settings: GateSettings) -> Screen:
        _, n_signal = feature_shape(self.recipe, len(self.channels))
        electrodes = Electrodes(self.tensors["covariance"], len(self.channels), n_signal)
        estimator = Estimator(self.recipe.covariance, self.tensors.get("projection"))
        return Screen(settings, self.channels, electrodes, estimator)

    def head(self) -> Head:
        return Head(self.tensors["head.weight"], self.tensors["head.bias"])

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

    def sees_like(self, other: "Blueprint") -> bool:
        """Whether both make the same windows of the same signal."""
        ours, theirs = self.recipe, other.recipe
        return (
            (self.channels, self.sample_rate) == (other.channels, other.sample_rate)
            and (ours.window_s, ours.hop_s) == (theirs.window_s, theirs.hop_s)
            and (ours.filters, ours.covariance) == (theirs.filters, theirs.covariance)
            and (ours.paradigm == "p300") == (theirs.paradigm == "p300")
            and self._same_tensor(other, "prototypes")
        )

    def centres_like(self, other: "Blueprint") -> bool:
        """Whether one's reference means the same to the other."""
        return (
            self.channels == other.channels
            and self.recipe.filters == other.recipe.filters
            and self.recipe.covariance == other.recipe.covariance
            and self._same_tensor(other, "prototypes")
            and self._same_tensor(other, "projection")
        )

    def _same_tensor(self, other: "Blueprint", name: str) -> bool:
        return np.array_equal(self.tensors.get(name, ()), other.tensors.get(name, ()))
