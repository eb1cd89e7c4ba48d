"""What the monitor counts as normal: a fitted model, and how far estimates stray from it."""

import contextlib
from collections.abc import Sequence

import numpy as np

from rtspd.arrays import Array
from rtspd.dynamics.fitting import fit
from rtspd.dynamics.projection import choose_projection
from rtspd.dynamics.regression import Regression, regress, residuals
from rtspd.dynamics.settings import MonitorSettings
from rtspd.dynamics.steps import make_steps, step_ends
from rtspd.errors import InputError
from rtspd.geometry.metrics import get_metric

MEASURES = ("beta", "sigma", "surprise")
_RESAMPLES = 100


class Baseline:
    """A projection and a model, learned from `covariances` (k, C, C) as `windows.stack` gives."""

    def __init__(
        self,
        covariances: Array,
        channels: Sequence[str],
        window_samples: int,
        settings: MonitorSettings,
    ) -> None:
        self.settings, self.window_samples = settings, window_samples
        self.projection = choose_projection(covariances, channels, window_samples, settings)
        self.series = self.projection.apply(covariances)
        self.fit = fit(self.series, settings.lags, geometry=settings.geometry)
        self._metric = get_metric(settings.geometry)

    def steps(self, series: Array) -> Array:
        """Every step of a projected `series`, pulled toward the baseline's mean. May be empty."""
        lags, attractor = self.settings.lags, self.fit.model.attractor
        ends = step_ends(series, lags)
        return make_steps(self._metric, series, attractor, ends, lags) if len(ends) else np.empty(0)

    def distance(self, matrix: Array) -> float:
        """How far a projected matrix is from the baseline's mean."""
        return float(self._metric.distance(self.fit.model.attractor, matrix))

    def measure(self, steps: Array) -> tuple[Regression, Array]:
        """A fit of `steps`, and its `MEASURES`.

        Surprise is the error of the baseline model's forecasts, in units of its own sigma.
        """
        own = regress(steps)
        errors = residuals(steps, self.fit.regression.coefficients)
        surprise = np.sqrt(np.mean(errors**2)) / self.fit.model.sigma
        return own, np.array([own.coefficients[0, -1], own.sigma[0], surprise])


class NormalRange:
    """Where sliding estimates stay for as long as the signal goes on like `covariances`."""

    def __init__(self, baseline: Baseline, covariances: Array) -> None:
        settings, steps = baseline.settings, baseline.steps(baseline.series)
        if 2 * len(steps) < settings.span_steps:
            raise InputError("The signal broke too often. Check the link, or lower lags.")
        own = baseline.measure(steps)[1]
        centres = [own, *_held_out(baseline, covariances)]
        self._low, self._high = np.min(centres, axis=0), np.max(centres, axis=0)
        self._reach = settings.threshold * _spread(baseline, steps, own)
        self._span_steps = settings.span_steps

    def limits(self, n_steps: int) -> dict[str, tuple[float, float]]:
        """The range of each measure, which widens when the span has only `n_steps` left."""
        reach = self._reach * np.sqrt(self._span_steps / n_steps)
        pairs = zip((self._low - reach).tolist(), (self._high + reach).tolist(), strict=True)
        return dict(zip(MEASURES, pairs, strict=True))


def _held_out(baseline: Baseline, covariances: Array) -> list[Array]:
    """The measures of each half under a baseline learned from the other, averaged, if possible.

    A baseline flatters the data it came from: its mean and its principal components are fitted
    to their noise. New data of the very same kind therefore revert less.
    """
    halves, measures = np.array_split(covariances, 2), []
    channels = baseline.projection.channels
    for seen, unseen in (halves, halves[::-1]):
        with contextlib.suppress(InputError):  # a half may be too short or broken to fit
            half = Baseline(seen, channels, baseline.window_samples, baseline.settings)
            if len(steps := half.steps(half.projection.apply(unseen))):
                measures.append(half.measure(steps)[1])
    return [np.mean(measures, axis=0)] if measures else []


def _spread(baseline: Baseline, steps: Array, centre: Array) -> Array:
    """The standard deviation of a sliding estimate.

    The likelihood's standard errors take coordinates to be independent, and are far too small
    for EEG. Resampling whole steps does not, and sliding along them also sees slow changes.
    """
    count, length = len(steps), baseline.settings.span_steps
    schemes = [np.random.default_rng(0).integers(count, size=(_RESAMPLES, length))]
    if count > length:
        starts = np.unique(np.linspace(0, count - length, _RESAMPLES).astype(int))
        schemes.append(starts[:, None] + np.arange(length))
    variances = [
        np.mean([(baseline.measure(steps[chosen])[1] - centre) ** 2 for chosen in scheme], axis=0)
        for scheme in schemes
    ]
    # The centre is an estimate too.
    spread: Array = np.sqrt(np.max(variances, axis=0) * (1 + length / count))
    return spread
