"""The settings of each stage."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rtspd.geometry.metrics import MetricName
from rtspd.settings import Settings


def _split_span(value: Any) -> Any:
    return value.split(":") if isinstance(value, str) else value


Span = Annotated[tuple[float, float], BeforeValidator(_split_span)]
"""Two numbers, as `[8, 30]` or `8:30`."""


class FilterSettings(Settings):
    bands: tuple[Span, ...] = Field(((8.0, 30.0),), max_length=64)
    """Butterworth pass bands in Hz. With none, the signal is used unfiltered."""
    order: int = Field(4, ge=1, le=8)
    notch_hz: tuple[Annotated[float, Field(ge=5)], ...] = Field((), max_length=8)
    """Mains frequencies to remove. Those above the signal's range are passed over."""

    @model_validator(mode="after")
    def _bands_rise(self) -> Self:
        if not all(0.01 <= low < high for low, high in self.bands):
            raise ValueError("a band is [low, high] in Hz, with 0.01 <= low < high")
        return self


class CovarianceSettings(Settings):
    estimator: Literal["oas", "ledoit-wolf", "fixed", "empirical", "bessel"] = "oas"
    shrinkage: float = Field(0.1, ge=0, le=1)
    """The share of the scaled identity, for the `fixed` estimator."""
    forget_s: float | None = Field(None, ge=0.05, le=600)
    """Time constant of exponential forgetting, in place of the sliding window."""
    relative_power: bool = False
    """Keep a window's power, relative to the session's usual power, in place of dividing it out."""
    correlation: bool = False
    cross_frequency: bool = False
    """One matrix over all bands, in place of one for each."""
    delays: int = Field(0, ge=0, le=16)
    """Delayed copies of each channel to stack with it."""
    delay_s: float = Field(0.025, gt=0, le=1)
    analytic: Literal["off", "acov", "hacov"] = "off"


class FrontendSettings(Settings):
    """All that turns samples into covariance matrices."""

    paradigm: str = "continuous"
    window_s: float = Field(2.0, ge=0.02, le=120)
    hop_s: float = Field(0.04, ge=0.001, le=120)
    filters: FilterSettings = FilterSettings()
    covariance: CovarianceSettings = CovarianceSettings()

    @model_validator(mode="after")
    def _hop_fits(self) -> Self:
        if self.hop_s > self.window_s:
            raise ValueError("hop_s is longer than window_s, which would leave signal unread")
        if self.covariance.analytic != "off" and not self.filters.bands:
            raise ValueError("an analytic covariance needs a pass band in filters.bands")
        return self


class RecenteringSettings(Settings):
    mode: Literal["running", "frozen", "off"] = "running"
    """`frozen` keeps the present reference; `off` uses the training reference."""
    metric: MetricName = "affine-invariant"
    memory_s: float = Field(300.0, gt=0)
    """Time constant with which the settled reference forgets."""
    trust_s: float | None = Field(None, gt=0)
    """The most signal that the training reference is worth. By default, its distance decides."""
    update_s: float = Field(0.5, gt=0, le=60)
    """Time between moves of the reference."""


class GateSettings(Settings):
    enabled: bool = True
    """Whether windows far from the reference are refused as artifacts."""
    threshold: float = Field(4.0, gt=0, le=100)
    """How far, in standard deviations of the log distance."""
    patience_s: float = Field(3.0, gt=0)
    """A change that outlasts the window by this much is accepted, if it still looks like EEG."""
    settling_s: float = Field(0.0, ge=0, le=60)
    """If the amplitude halves this soon after the start, the amplifier was still settling, and
    the reference starts anew."""
    noisy_ratio: float = Field(15.0, gt=1, le=1e9)
    """A channel is noisy at this many times the amplitude that the others predict for it."""
    max_faulty: float = Field(0.1, ge=0, le=0.5)
    """The share of channels that may be faulty, and filled in from the rest."""


_BY_RATE = {"threshold": 0.01, "dwell_s": 0.0, "memory_s": 1.2}


class EvidenceSettings(Settings):
    false_per_min: float | None = Field(None, ge=0.001, le=60)
    """False commands a minute that are accepted at rest. With none, only `threshold` counts."""
    repeat_s: float | None = Field(None, ge=0.05)
    """With `false_per_min`: repeat a command this often while its effort lasts."""
    threshold: float = Field(0.8, gt=0, lt=1)
    """The probability, over the accumulated evidence, that a decision needs."""
    dwell_s: float = Field(0.4, ge=0)
    """How long the evidence must stay above the threshold."""
    refractory_s: float = Field(1.0, ge=0)
    """The pause after a decision, in which no evidence counts."""
    memory_s: float = Field(3.0, gt=0)
    """Time constant with which evidence fades."""
    stimulus_memory_s: float = Field(20.0, gt=0)
    """The same for the evidence that a flashing stimulus is attended to."""
    idle: tuple[str, ...] = ("rest", "idle")
    """Classes that mean "no command", and never become a decision."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_rule(cls, given: Any) -> Any:
        """Each rule has its own defaults, and brings them along when it is switched on."""
        if not isinstance(given, dict):
            return given
        own, other = _BY_RATE, {name: cls.model_fields[name].default for name in _BY_RATE}
        if given.get("false_per_min") is None:
            own, other = other, own
        return given | own if all(given.get(k) == v for k, v in other.items()) else own | given

    @model_validator(mode="after")
    def _repeats_need_a_rate(self) -> Self:
        if self.repeat_s is not None and self.false_per_min is None:
            raise ValueError("repeat_s works only with false_per_min; set that too")
        return self

    def commands(self, classes: Sequence[str]) -> list[int]:
        """The indices of the classes that are not idle."""
        idle = {label.casefold() for label in self.idle}
        return [k for k, label in enumerate(classes) if label.casefold() not in idle]
