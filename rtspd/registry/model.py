"""A trained model, and the ways to use it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from rtspd.arrays import Tensors
from rtspd.decoders.decoder import Decoder
from rtspd.decoders.devices import Device, use_one_blas_thread
from rtspd.decoders.pipeline import FittedPipeline
from rtspd.decoders.predictor import Predictor
from rtspd.decoders.recipe import Recipe, StreamSettings
from rtspd.decoders.verification import verify, warm_up
from rtspd.engine.channels import ChannelSettings, doubts_about, relabel
from rtspd.errors import InputError
from rtspd.paradigms.base import Paradigm
from rtspd.registry.manifest import Manifest


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    manifest: Manifest
    tensors: Tensors
    name: str = "model"
    version: int | None = None
    """None until it is in a registry."""

    def __repr__(self) -> str:
        return (
            f"<Model {self.ref}: {self.recipe.name}, {'/'.join(self.classes)}, "
            f"{len(self.channels)} channels at {self.sample_rate:g} Hz>"
        )

    @property
    def ref(self) -> str:
        return self.name if self.version is None else f"{self.name}:{self.version}"

    @property
    def recipe(self) -> Recipe:
        return self.manifest.recipe

    @property
    def channels(self) -> list[str]:
        return list(self.manifest.channels)

    @property
    def sample_rate(self) -> float:
        return self.manifest.sample_rate

    @property
    def classes(self) -> list[str]:
        return list(self.manifest.classes)

    @property
    def paradigm(self) -> Paradigm:
        return self.blueprint.paradigm

    @cached_property
    def blueprint(self) -> FittedPipeline:
        manifest = self.manifest
        return FittedPipeline(
            self.ref,
            manifest.recipe,
            manifest.channels,
            manifest.sample_rate,
            manifest.classes,
            self.tensors,
        )

    def stream(
        self,
        channels: Sequence[str] | None = None,
        sample_rate: float | None = None,
        *,
        settings: Mapping[str, Any] | None = None,
        source: str = "The stream",
    ) -> Decoder:
        """A decoder for a signal with these channels at this rate; by default, the model's own.

        `settings` are nested changes to `StreamSettings`. `source` names the signal in messages.
        The decoder has been warmed up, so its first prediction waits for no compiler or import.
        From here on, numpy's linear algebra uses one thread in this process.
        """
        use_one_blas_thread()
        chosen = StreamSettings.of(self.recipe, settings)
        offered = chosen.channels.labels or self.channels if channels is None else channels
        fitted = self.blueprint.for_cap(offered, sample_rate, chosen.channels, source)
        intake = fitted.intake(offered, sample_rate, chosen.channels, source)
        if doubts := doubts_about(offered, relabel(offered, chosen.channels)):
            fitted = replace(fitted, notes=(*doubts, *fitted.notes))
        chosen = StreamSettings.of(fitted.recipe, settings)
        warm_up(fitted, chosen, intake.from_rate)
        mapping = {own: offered[at] for own, at in zip(fitted.channels, intake.picks, strict=True)}
        return Decoder(fitted, intake, chosen, mapping)

    def for_cap(
        self,
        channels: Sequence[str],
        sample_rate: float,
        settings: ChannelSettings | None = None,
        source: str = "The stream",
    ) -> "Model":
        """The model that decodes a signal with these channels at this rate.

        That is this one, unless it takes its channels and rate from the signal.
        """
        naming = settings or ChannelSettings()
        return self.as_fitted(self.blueprint.for_cap(channels, sample_rate, naming, source))

    def as_fitted(self, fitted: FittedPipeline) -> "Model":
        """This model with the recipe, channels, rate and tensors of a decoder's `blueprint`."""
        if fitted is self.blueprint:
            return self
        fields = {key: getattr(fitted, key) for key in ("recipe", "channels", "sample_rate")}
        manifest = self.manifest.model_copy(update=fields)
        return replace(self, manifest=manifest, tensors=dict(fitted.tensors))

    def predictor(self, device: Device | None = None) -> Predictor:
        """For single windows and covariance matrices."""
        if self.paradigm.selects:
            raise InputError(
                f"Model {self.ref} follows a selection over time, so one window tells it nothing. "
                "Start a session with it, and push the samples and markers there."
            )
        use_one_blas_thread()
        return Predictor(
            self.blueprint, StreamSettings.of(self.recipe, {"device": device or "auto"})
        )

    def verify(self) -> None:
        """Raise `ModelFileError` unless the tensors fit the manifest and a test run succeeds."""
        use_one_blas_thread()
        verify(self.blueprint)
