"""Bringing covariances down to a size at which they are positive definite and quick to model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtspd.arrays import Array
from rtspd.dynamics.settings import SeriesSettings
from rtspd.errors import InputError
from rtspd.geometry.functions import congruence, diagonal
from rtspd.geometry.reduction import principal_components, select_channels

_DEFAULT_DIMENSIONS = 15
_RANK_FLOOR = 1e-9
"""An eigenvalue this far below the largest is rounding error, not signal."""
_SINGULAR = 1e-11
"""The same for one window, with room for it to be worse than the typical one."""
_MOST_SAMPLED = 128


@dataclass(frozen=True, eq=False)
class Projection:
    """Spatial filters, chosen once so that every window is in the same coordinates."""

    filters: Array
    """(dimensions, channels)."""
    channels: tuple[str, ...]
    notes: tuple[str, ...]
    """What was left out, and why."""

    def apply(self, covariances: Array) -> Array:
        """Reduced matrices (k, dimensions, dimensions), NaN where a window cannot be used."""
        reduced = congruence(covariances, self.filters)
        values = np.linalg.eigvalsh(reduced)
        singular = values[:, 0] <= _SINGULAR * values[:, -1]
        reduced[singular | self._dead(covariances).any(axis=1)] = np.nan
        return reduced

    def fault(self, covariance: Array) -> str:
        """Why `apply` could not use this window."""
        if (dead := self._dead(covariance)).any():
            return f"flat or missing: {_listing(self.channels, dead)}"
        return "the covariance is singular: channels are bridged, or one spike drowns the rest"

    def _dead(self, covariances: Array) -> Array:
        dead: Array = (diagonal(covariances) <= 0) & self.filters.any(axis=0)
        return dead


def choose_projection(
    covariances: Array, channels: Sequence[str], window_samples: int, settings: SeriesSettings
) -> Projection:
    """The projection that suits `covariances` (k, C, C), which are as `Windower` makes them."""
    alive = diagonal(covariances) > 0
    live = 2 * alive.sum(axis=0) > alive.any(axis=1).sum()
    usable = covariances[alive[:, live].all(axis=1)][:, live][:, :, live]
    if live.sum() < 2 or not len(usable):
        raise InputError("Fewer than 2 channels carry signal. Check the electrodes and the span.")
    notes = [] if live.all() else [f"Left out as flat or missing: {_listing(channels, ~live)}."]

    # One electrode pop would otherwise own the mean, and with it the principal components.
    power = diagonal(usable).sum(axis=1)
    usable = usable[power <= 1e3 * np.median(power)]
    sample = usable[:: 1 + len(usable) // _MOST_SAMPLED]
    size, cause = _dimensions(sample, window_samples, settings)
    filters = np.eye(len(channels))[live]
    if size < live.sum() and settings.reduction == "channels":
        filters = filters[np.sort(select_channels(sample, size))]
        kept = _listing(channels, filters.any(axis=0), most=size)
        notes.append(f"Reduced {live.sum()} channels to {kept}: {cause}.")
    elif size < live.sum():
        mean = usable.mean(axis=0)
        components = principal_components(mean, size)
        share = np.trace(congruence(mean, components)) / np.trace(mean)
        filters = components @ filters
        notes.append(
            f"Reduced {live.sum()} channels to {size} principal components, with {share:.1%} "
            f"of the variance: {cause}."
        )
    return Projection(filters, tuple(channels), tuple(notes))


def _dimensions(sample: Array, window_samples: int, settings: SeriesSettings) -> tuple[int, str]:
    """How many dimensions to keep, and what limits them."""
    values = np.linalg.eigvalsh(sample)
    rank = int(np.median((values > _RANK_FLOOR * values[:, -1:]).sum(axis=1)))
    if rank < 2:
        raise InputError(
            "The channels are copies of one signal, or one of them dwarfs the rest. "
            "Name the EEG channels in the setting 'channels'."
        )
    limits = [
        (settings.dimensions or _DEFAULT_DIMENSIONS, "the setting 'dimensions' allows no more"),
        (window_samples // 2, f"a window has only {window_samples} samples; raise window_s"),
        (rank, f"the signal has rank {rank}, as after an average reference or a bridge"),
    ]
    return min(limits, key=lambda limit: limit[0])


def _listing(channels: Sequence[str], chosen: Array, most: int = 8) -> str:
    names = [channels[index] for index in np.flatnonzero(chosen).tolist()]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
