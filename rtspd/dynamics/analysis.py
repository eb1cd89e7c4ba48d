"""From recordings to fitted spans, with their diagnostics and how much they differ."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rtspd.arrays import Array
from rtspd.dynamics import diagnostics
from rtspd.dynamics.diagnostics import dissimilarity, embed
from rtspd.dynamics.fitting import Fit, LagChoice, fit, select_lags
from rtspd.dynamics.series import WHOLE, Series, Signal, Span, make_series
from rtspd.dynamics.settings import DynamicsSettings
from rtspd.dynamics.steps import enough_step_ends, is_present
from rtspd.errors import InputError, RtspdError
from rtspd.geometry.metrics import get_metric

_TESTS = (diagnostics.normality, diagnostics.stationarity, diagnostics.independence)


@dataclass(frozen=True, eq=False)
class Segment:
    """One span of one recording."""

    series: Series
    span: Span
    baseline: Span
    attractor: Array
    """The Fréchet mean of the baseline."""

    @property
    def label(self) -> str:
        return f"{self.series.source} {self.span[0]:g}:{self.span[1]:g} s"

    @property
    def matrices(self) -> Array:
        matrices: Array = self.series.matrices[self.series.within(self.span)]
        return matrices

    @property
    def times(self) -> Array:
        times: Array = self.series.times[self.series.within(self.span)]
        return times


@dataclass(frozen=True, eq=False)
class SegmentFit:
    """What was found in one segment."""

    segment: Segment
    fit: Fit
    lag_choice: LagChoice
    tests: dict[str, diagnostics.ResidualTest]
    """Those of normality, stationarity and independence that could be run."""

    def as_dict(self) -> dict[str, Any]:
        return {
            "source": self.segment.series.source,
            "span": self.segment.span,
            "baseline": self.segment.baseline,
            "dimensions": len(self.segment.attractor),
            **self.fit.as_dict(),
            "lag_choice": {"lags": self.lag_choice.lags, **asdict(self.lag_choice)},
            "residual_tests": {
                name: {"method": test.method, "passed": test.passed}
                for name, test in self.tests.items()
            },
        }


@dataclass(frozen=True, eq=False)
class Analysis:
    """A fit for each span of each recording."""

    settings: DynamicsSettings
    results: tuple[SegmentFit, ...]
    dissimilarity: Array | None
    """(fits, fits), where there are several that can be compared."""
    notes: tuple[str, ...]
    """What was left out or could not be done, and why."""

    def as_dict(self) -> dict[str, Any]:
        """For JSON. A lone fit's fields are at the top level as well as in `fits`."""
        fits = [result.as_dict() for result in self.results]
        report = {**fits[0]} if len(fits) == 1 else {}
        report |= {"settings": self.settings.model_dump(), "fits": fits, "notes": self.notes}
        if self.dissimilarity is not None:
            points, stress = embed(self.dissimilarity)
            report["dissimilarity"] = self.dissimilarity.tolist()
            report["map"] = {"points": points.tolist(), "stress": stress}
        return report


def analyze(
    recordings: Signal | Sequence[Signal],
    spans: Sequence[Span] = (),
    baseline: Span | None = None,
    settings: DynamicsSettings | None = None,
) -> Analysis:
    """Fit each of `spans` (default: all of it) in each recording, with one number of lags.

    The attractor is the mean of that recording's `baseline`, or else of the span itself.
    """
    settings = settings or DynamicsSettings()
    signals = recordings if isinstance(recordings, Sequence) else [recordings]
    if not signals:
        raise InputError("There is nothing to analyse. Give at least one recording.")
    notes: list[str] = []
    segments = [
        segment
        for signal in signals
        for segment in _segments(signal, spans or [WHOLE], baseline, settings, notes)
    ]
    choices = [_choose_lags(segment, settings) for segment in segments]
    lags = settings.lags
    if lags is None:
        affordable = min(len(choice.aic) - 1 for choice in choices)
        lags = min(max(choice.lags for choice in choices), affordable)
    results = tuple(
        _fit_segment(segment, lags, choice, settings, notes)
        for segment, choice in zip(segments, choices, strict=True)
    )
    distances = _compare(results, notes)
    return Analysis(settings, results, distances, tuple(dict.fromkeys(notes)))


@contextmanager
def _about(subject: str) -> Iterator[None]:
    """Say which file or span an error concerns."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{subject}: {error}") from None


def _segments(
    signal: Signal,
    spans: Sequence[Span],
    baseline: Span | None,
    settings: DynamicsSettings,
    notes: list[str],
) -> Iterator[Segment]:
    with _about(signal.source):
        series = make_series(signal, settings, [baseline] if baseline else spans)
        notes.extend(f"{signal.source}: {note}" for note in series.projection.notes)
        shared = _mean(series, baseline, settings) if baseline else None
        for span in spans:
            attractor = _mean(series, span, settings) if shared is None else shared
            segment = Segment(
                series, _clip(span, series), _clip(baseline or span, series), attractor
            )
            if lost := (~is_present(segment.matrices)).sum():
                notes.append(f"{segment.label}: breaks (gaps, flat channels, spikes): {lost}.")
            yield segment


def _clip(span: Span, series: Series) -> Span:
    return float(span[0]), float(min(span[1], series.duration_s))


def _mean(series: Series, span: Span, settings: DynamicsSettings) -> Array:
    matrices = series.matrices[series.within(span)]
    if not is_present(matrices).any():
        raise InputError(
            f"Every window in {span[0]:g}:{span[1]:g} has a flat channel or is singular. "
            "Choose another span, or leave the channel out with the setting 'channels'."
        )
    return get_metric(settings.geometry).mean(matrices[is_present(matrices)])


def _model_options(segment: Segment, settings: DynamicsSettings) -> dict[str, Any]:
    within = segment.series.within
    own_mean = np.array_equal(within(segment.span), within(segment.baseline))
    return {
        "attractor": None if own_mean else segment.attractor,
        "geometry": settings.geometry,
        "coefficients": settings.coefficients,
    }


def _choose_lags(segment: Segment, settings: DynamicsSettings) -> LagChoice:
    with _about(segment.label):
        enough_step_ends(segment.matrices, settings.lags or 0)
        return select_lags(segment.matrices, settings.max_lags, **_model_options(segment, settings))


def _fit_segment(
    segment: Segment, lags: int, choice: LagChoice, settings: DynamicsSettings, notes: list[str]
) -> SegmentFit:
    with _about(segment.label):
        fitted = fit(segment.matrices, lags, **_model_options(segment, settings))
    tests = {}
    for test in _TESTS:
        try:
            tests[test.__name__] = test(fitted)
        except RtspdError as error:
            notes.append(str(error))
    return SegmentFit(segment, fitted, choice, tests)


def _compare(results: Sequence[SegmentFit], notes: list[str]) -> Array | None:
    if len(results) < 2:
        return None
    first, *others = (result.segment.series.projection for result in results)
    alike = all(
        other.channels == first.channels and np.array_equal(other.filters, first.filters)
        for other in others
    )
    if not alike and results[0].fit.coefficients == "diagonal":
        notes.append(
            "Diagonal fits in different coordinates cannot be compared. Use the scalar model, or "
            "name the same few channels for every file with the setting 'channels'."
        )
        return None
    if any(len(other.filters) != len(first.filters) for other in others):
        notes.append("The fits differ in dimensions, which shifts sigma. Set 'dimensions'.")
    return dissimilarity([result.fit for result in results])
