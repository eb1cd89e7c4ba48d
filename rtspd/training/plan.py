"""Settling what a recipe leaves open, from the recordings: channels, rate, classes and bands."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rtspd.decoders.devices import may_have_gpu, torch_device
from rtspd.decoders.recipe import Recipe
from rtspd.engine.channels import (
    ChannelSettings,
    doubts_about,
    match_channels,
    normalize_label,
    relabel,
    without_reference,
)
from rtspd.engine.inputs import InputAdapter
from rtspd.errors import ChannelError, InputError
from rtspd.geometry.reduction import select_channels
from rtspd.io.blocks import StreamLayout
from rtspd.io.recording import Marker, Recording
from rtspd.paradigms import paradigm_of
from rtspd.registry.manifest import Manifest, Provenance
from rtspd.registry.model import Model
from rtspd.settings import validate
from rtspd.training.trials import class_of, describe_markers
from rtspd.version import __version__

_MOST_UNNAMED_CLASSES = 8


def plan(
    recordings: Sequence[Recording],
    recipe: Recipe,
    events: Mapping[str, str] | None,
    settings: ChannelSettings,
    base: Manifest | None = None,
) -> Manifest:
    """The manifest of the model to be trained, as yet without scores."""
    own = recordings[0].channels
    notes = doubts_about(own, relabel(own, settings))
    events = _events(recordings, events, base)
    if base is None:
        classes = tuple(dict.fromkeys(events.values()))
        channels = _montage(recordings, recipe, settings, notes)
        rate = Counter(recording.sample_rate for recording in recordings).most_common(1)[0][0]
        recipe = paradigm_of(recipe).tuned(recipe, classes, notes)
    else:
        classes, channels, rate = base.classes, base.channels, base.sample_rate
        recipe = base.recipe.updated({"trial_s": recipe.trial_s, "device": recipe.device})
    if len(classes) < 2:
        raise InputError(
            f"Training needs two classes or more. {describe_markers(recordings)} "
            "Name them as in --events T1=left,T2=right."
        )
    if any(recording.sample_rate != rate for recording in recordings):
        notes.append(f"Recordings at other rates were resampled to {rate:g} Hz.")
    sources, unit = [each.source for each in recordings], settings.unit or recordings[0].unit
    return outline(recipe, channels, rate, classes, sources, notes, unit=unit, events=events)


def check_ahead(
    layout: StreamLayout, recipe: Recipe, events: Mapping[str, str], base: Model | None
) -> None:
    """Raise whatever training would for a stream like this, before any of it is recorded."""
    labels, rate, source = layout.labels, layout.sample_rate, f"Stream '{layout.name}'"
    noise = np.random.default_rng(0).standard_normal((16, len(labels)))
    others = frozenset(labels) - frozenset(layout.brain_labels)
    markers = tuple(Marker(0.0, marker) for marker in events)
    sample = Recording(noise, np.arange(16) / rate, labels, rate, None, markers, source, others)
    if base is not None:
        base = base.for_cap(labels, rate, source=source)
        base.blueprint.intake(labels, rate, ChannelSettings(), source)
    model = plan([sample], recipe, events, ChannelSettings(), base.manifest if base else None)
    picks = match_channels(model.channels, labels, source=source)
    paradigm_of(model.recipe).frontend(
        InputAdapter(len(labels), picks, rate, model.sample_rate), {}
    )
    model.recipe.classifier.require_installed()
    if recipe.device == "cuda" and not may_have_gpu():
        torch_device("cuda")


def outline(
    recipe: Recipe,
    channels: Sequence[str],
    sample_rate: float,
    classes: Sequence[str],
    sources: Sequence[str] = (),
    notes: Sequence[str] = (),
    **fields: Any,
) -> Manifest:
    """A checked manifest with no scores. `fields` are any of its others."""
    if len(classes) < 2:
        raise InputError("Training needs two classes or more, and the labels hold fewer.")
    provenance = Provenance(rtspd_version=__version__, sources=tuple(sources), notes=tuple(notes))
    fields |= {"recipe": recipe, "channels": channels, "sample_rate": sample_rate}
    return validate(Manifest, fields | {"classes": classes, "provenance": provenance}, "model")


def _events(
    recordings: Sequence[Recording], events: Mapping[str, str] | None, base: Manifest | None
) -> dict[str, str]:
    markers = dict.fromkeys(m.label for recording in recordings for m in recording.markers)
    if not events and base is not None:
        return base.cues()
    if not events:
        if len(markers) > _MOST_UNNAMED_CLASSES:
            raise InputError(
                f"{describe_markers(recordings)} Say which cue a class, as in "
                "--events T1=left,T2=right."
            )
        return {marker: marker for marker in sorted(markers)}
    cued = {class_of(marker, events) for marker in markers}
    for marker, label in events.items():
        if label not in cued:
            raise InputError(
                f"No recording has the marker {marker!r}. {describe_markers(recordings)} "
                "Correct --events."
            )
    return base.cues(events) if base else dict(events)


def _montage(
    recordings: Sequence[Recording], recipe: Recipe, settings: ChannelSettings, notes: list[str]
) -> tuple[str, ...]:
    first = recordings[0]
    if recipe.montage is not None:
        channels = list(recipe.montage)
    else:
        working = [_working(recording, settings) for recording in recordings]
        channels = [
            label for site, label in working[0].items() if all(site in other for other in working)
        ]
        if not channels:
            raise ChannelError(
                "The recordings have no labelled, working EEG channel in common. Look at them with "
                "`rtspd inspect`, and name channels with --set channels.labels or channels.rename."
            )
        labels = zip(relabel(first.channels, settings), first.channels, strict=True)
        if left := [a or b for a, b in labels if a.strip(". ") not in channels]:
            notes.append(f"Left out as not EEG, flat or not in every recording: {', '.join(left)}.")
    if recipe.reduction.method == "select" and recipe.reduction.size < len(channels):
        channels = _select(first, channels, recipe.reduction.size, settings)
    return tuple(channels)


def _working(recording: Recording, settings: ChannelSettings) -> dict[str, str]:
    """Site -> label, for the EEG channels whose value changes most of the time."""
    probe = recording.samples[:: max(1, len(recording.samples) // 2000)]
    with np.errstate(invalid="ignore"):
        alive = (np.abs(np.diff(probe, axis=0)) > 0).sum(axis=0) > len(probe) / 2
    labels = zip(relabel(recording.channels, settings), recording.channels, alive, strict=True)
    as_is = dict(zip(recording.channels, without_reference(recording.channels), strict=True))
    return {
        normalize_label(label): label.strip(". ")
        for label, own, works in labels
        if label and works and (label != as_is[own] or own not in recording.auxiliary)
    }


def _select(
    recording: Recording, channels: list[str], size: int, settings: ChannelSettings
) -> list[str]:
    picks = match_channels(channels, recording.channels, settings, recording.source)
    # Differences, because drift would otherwise decide.
    steps = np.nan_to_num(np.diff(recording.samples[:, picks], axis=0), posinf=0, neginf=0)
    covariances = np.stack([part.T @ part for part in np.array_split(steps, 16)])
    return [channels[index] for index in sorted(select_channels(covariances, size))]
