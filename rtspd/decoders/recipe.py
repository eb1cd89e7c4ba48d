"""Recipes: everything about a model that is chosen rather than learned."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from rtspd.decoders.zoo.settings import ZooSettings
from rtspd.engine.channels import ChannelSettings, Labels
from rtspd.engine.settings import (
    EvidenceSettings,
    FrontendSettings,
    GateSettings,
    RecenteringSettings,
    Span,
)
from rtspd.errors import NotFoundError, SettingsError
from rtspd.geometry.metrics import MetricName
from rtspd.resources import shipped
from rtspd.settings import Settings, merge, read_yaml, validate

Device: TypeAlias = Literal["auto", "cpu", "cuda"]
Size: TypeAlias = Annotated[int, Field(ge=1, le=1024)]
RECIPE_VERSION = 1


class _Classifier(Settings):
    reads_samples: ClassVar[bool] = False
    """Whether it needs the whitened signal, and not just its covariance."""


class SPDNetSettings(_Classifier):
    kind: Literal["spdnet"] = "spdnet"
    sizes: tuple[Size, ...] = Field((32,), min_length=1, max_length=8)
    """The output size of each BiMap; none is ever larger than its input."""
    floor: float = Field(1e-4, ge=1e-12, le=1)
    """ReEig's threshold. Its input is whitened, so it is relative."""
    batch_norm: Literal["off", "mean", "mean-variance"] = "off"
    penalty: float = Field(1.0, gt=0)
    """Strength of the L2 penalty on the last layer."""
    focus: Labels = ()
    """Sites around which the classes are expected to differ. Ignored on a cap with other labels."""
    symmetric: float = Field(1.0, ge=0, le=1)
    """With `focus`: how much a pattern that is alike on both sides counts against a lateral one."""
    epochs: int = Field(3, ge=0, le=10_000)
    learning_rate: float = Field(0.003, gt=0)
    anchor: float = Field(100.0, ge=0)
    """Strength of the penalty that holds the BiMaps near their start."""


class TangentSettings(_Classifier):
    kind: Literal["tangent"]
    penalty: float = Field(1.0, gt=0)
    """Strength of the logistic regression's L2 penalty."""


class MDMSettings(_Classifier):
    kind: Literal["mdm"]
    metric: MetricName = "affine-invariant"


ClassifierSettings: TypeAlias = Annotated[
    SPDNetSettings | TangentSettings | MDMSettings | ZooSettings, Field(discriminator="kind")
]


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


class Recipe(FrontendSettings):
    """A whole method, from filters to decisions."""

    version: int = Field(RECIPE_VERSION, ge=1, le=RECIPE_VERSION)
    """Of the recipe format."""
    name: str = "custom"
    description: str = ""
    montage: Labels | None = None
    """The channels to train on. By default, every EEG channel that all recordings have."""
    trial_s: Span = (0.5, 3.5)
    """The part of a trial that is used, in seconds after its marker."""
    ssvep: SSVEPSettings = SSVEPSettings()
    reduction: ReductionSettings = ReductionSettings()
    classifier: ClassifierSettings = SPDNetSettings()
    recentering: RecenteringSettings = RecenteringSettings()
    gate: GateSettings = GateSettings()
    evidence: EvidenceSettings = EvidenceSettings()
    device: Device = "auto"
    seed: int = Field(0, ge=0, lt=2**32)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        analytic = self.covariance.analytic
        if not self.trial_s[0] < self.trial_s[1]:
            raise ValueError("trial_s must end after it starts, as in 0.5:3.5")
        if analytic == "acov" and self.classifier.kind not in ("mdm", "tangent"):
            raise ValueError("acov is complex: classify it with mdm or tangent, or use hacov")
        metrics = {self.recentering.metric, getattr(self.classifier, "metric", "log-euclidean")}
        if analytic == "acov" and metrics - {"affine-invariant", "log-euclidean"}:
            raise ValueError("acov needs the affine-invariant or log-euclidean metric; use hacov")
        if self.reduction.method == "xdawn" and self.paradigm != "p300":
            raise ValueError("xdawn needs paradigm: p300")
        if self.paradigm == "p300" and (analytic != "off" or self.reduction.method == "pca"):
            raise ValueError("p300 works with neither analytic covariances nor pca; use xdawn")
        return self


class StreamSettings(Settings):
    """What may differ between two uses of one trained model."""

    channels: ChannelSettings = ChannelSettings()
    recentering: RecenteringSettings = RecenteringSettings()
    gate: GateSettings = GateSettings()
    evidence: EvidenceSettings = EvidenceSettings()
    device: Device = "auto"

    @classmethod
    def of(cls, recipe: Recipe, changes: Mapping[str, Any] | None = None) -> Self:
        """The recipe's, with `changes`. The device that trained a model does not bind its use."""
        own = cls(recentering=recipe.recentering, gate=recipe.gate, evidence=recipe.evidence)
        return own.updated(changes) if changes else own


def recipe_names() -> list[str]:
    return sorted(path.stem for path in (shipped("configs") / "recipes").glob("*.yaml"))


def load_recipe(name: str | Path, overrides: Mapping[str, Any] | None = None) -> Recipe:
    """A shipped recipe by name, or a YAML file's, with nested `overrides` applied."""
    if str(name) in recipe_names():
        path = shipped("configs") / "recipes" / f"{name}.yaml"
    elif not (path := Path(name)).is_file():
        raise NotFoundError(
            f"There is no recipe '{name}'. Give a YAML file or one of: {', '.join(recipe_names())}."
        )
    settings = merge({"name": path.stem}, read_yaml(path))
    if isinstance(version := settings.get("version"), int) and version > RECIPE_VERSION:
        raise SettingsError(f"Recipe {path.name} is from a later release. Upgrade rtspd to use it.")
    changes = merge({"classifier": {}}, overrides or {})
    settings = merge({"classifier": {"kind": "spdnet"}}, settings)
    if _kind(changes) not in (None, _kind(settings)):
        del settings["classifier"]  # Another kind of classifier has other settings.
    return validate(Recipe, merge(settings, changes), f"recipe '{path.stem}'")


def _kind(settings: Mapping[str, Any]) -> Any:
    classifier = settings["classifier"]
    return classifier.get("kind") if isinstance(classifier, Mapping) else None
