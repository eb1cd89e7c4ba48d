"""A trained model, and the ways to use it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rtspd.arrays import Tensors
from rtspd.decoders.decoder import Decoder
from rtspd.decoders.devices import Device, use_one_blas_thread
from rtspd.decoders.pipeline import FittedPipeline
from rtspd.decoders.predictor import Predictor
from rtspd.decoders.recipe import Recipe, StreamSettings
from rtspd.decoders.verification import verify, warm_up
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
        intake = self.blueprint.intake(channels, sample_rate, chosen.channels, source)
        warm_up(self.blueprint, chosen, intake.from_rate)
        offered = chosen.channels.labels or self.channels if channels is None else channels
        mapping = {own: offered[at] for own, at in zip(self.channels, intake.picks, strict=True)}
        return Decoder(self.blueprint, intake, chosen, mapping)

    def predictor(self, device: Device | None = None) -> Predictor:
        """For single windows and covariance matrices."""
        use_one_blas_thread()
        return Predictor(
            self.blueprint, StreamSettings.of(self.recipe, {"device": device or "auto"})
        )

    def verify(self) -> None:
        """Raise `ModelFileError` unless the tensors fit the manifest and a test run succeeds."""
        use_one_blas_thread()
        verify(self.blueprint)
