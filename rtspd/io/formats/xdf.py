"""A recording from an XDF file: one stream of EEG, and the markers of the others."""

from pathlib import Path

import numpy as np

from rtspd.engine.roles import Role, is_auxiliary, numbered, position_of, role_of
from rtspd.engine.units import microvolts_in
from rtspd.errors import ChannelError, RecordingError
from rtspd.io.formats.columns import common_unit
from rtspd.io.formats.contents import Runs, runs_of, sort_channels
from rtspd.io.formats.cues import markers_at, trigger_events
from rtspd.io.formats.options import AmbiguousRecordingError, ReadOptions
from rtspd.io.formats.xdf_streams import XdfStream, load_streams
from rtspd.io.markers import marker_label
from rtspd.io.pieces import Workspace, mapped
from rtspd.io.recording import Marker, OpenRecording


def read_xdf(path: Path, options: ReadOptions, work: Workspace | None = None) -> OpenRecording:
    """Stamps are moved to the recorder's clock but not smoothed, as a live session gets them."""
    notes: list[str] = []
    streams = load_streams(path, notes, work)
    eeg = _choose_signal(streams, path.name, options)
    rate = options.sample_rate or eeg.rate
    if not rate > 0:
        raise AmbiguousRecordingError(
            f"Stream {eeg} in {path.name} declares no rate. Give it with --sample-rate HZ.",
            {"streams": [stream.summary() for stream in streams]},
        )
    labelled = len(eeg.labels) == eeg.width and any(eeg.labels)
    if any(eeg.labels) and not labelled:
        notes.append(f"The stream has {eeg.width} channels but {len(eeg.labels)} labels.")
    names = numbered(eeg.width)
    channels = (
        eeg.channels if len(eeg.channels) == eeg.width else [{"unit": "", "type": ""}] * eeg.width
    )
    if labelled:
        names = [label or stand_in for label, stand_in in zip(eeg.labels, names, strict=True)]
    roles = _roles(names, [channel["type"].lower() for channel in channels], options)
    markers, chosen = _markers(streams, eeg, names, path.name, options, notes)
    lines = sort_channels(
        names, eeg.samples, roles, options, notes, source=path.name, cued=bool(markers)
    )
    roles.update(dict.fromkeys(chosen, "marker"))
    for index, runs in (lines | runs_of(eeg.samples, chosen)).items():
        markers += _trigger_markers(runs, names[index], eeg, notes)
    sizes = [microvolts_in(channel["unit"]) for channel in channels]
    unit, gains = common_unit([sizes[i] if role == "signal" else None for i, role in roles.items()])
    if others := [
        str(s) for s in streams if s is not eeg and len(s.stamps) and s.role in ("signal", "other")
    ]:
        notes.append(f"Read stream {eeg}, and left out {'; '.join(others)}.")
    return OpenRecording(
        samples=eeg.samples if set(gains) == {1} else mapped(eeg.samples, lambda x: x * gains),
        timestamps=eeg.stamps,
        channels=tuple(names),
        sample_rate=rate,
        unit=unit,
        # A cue program that was restarted or listed twice is recorded twice.
        markers=tuple(dict.fromkeys(markers)),
        auxiliary=frozenset(names[index] for index, role in roles.items() if role != "signal"),
        notes=tuple(notes),
        labelled=labelled,
    )


def _roles(names: list[str], kinds: list[str], options: ReadOptions) -> dict[int, Role]:
    """What the labels and the declared types say."""
    roles: dict[int, Role] = {}
    for index, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if "marker" in (role_of(name), role_of(kind)) and not options.markers:
            roles[index] = "marker"
        elif is_auxiliary(name, kind) or ("eeg" in kinds and kind not in ("eeg", "")):
            roles[index] = "auxiliary"
        else:
            roles[index] = "auxiliary" if name.lower() == str(options.markers).lower() else "signal"
    return roles


def _choose_signal(streams: list[XdfStream], source: str, options: ReadOptions) -> XdfStream:
    usable = [stream for stream in streams if len(stream.samples) and not stream.is_text]
    if options.stream:
        candidates = _called(options.stream, usable)
    else:
        signals = [stream for stream in usable if stream.role == "signal"]
        candidates = [stream for stream in signals if stream.type.lower() == "eeg"] or signals
    if len(candidates) == 1:
        return candidates[0]
    if not usable:
        listing = "; ".join(map(str, streams)) or "none"
        raise RecordingError(
            f"{source} holds no samples of signal (its streams: {listing}). "
            "Was the amplifier streaming, and selected in the recorder?"
        )
    listing = "; ".join(map(str, candidates or usable))
    choice = f"Choose with --stream NAME or NUMBER from: {listing}."
    if options.stream and not candidates:
        raise RecordingError(f"{source} has no signal stream {options.stream!r}. {choice}")
    raise AmbiguousRecordingError(
        f"{source} has {len(candidates) or 'no'} streams that may be the EEG. {choice}",
        {"streams": [stream.summary() for stream in streams]},
    )


def _called(wanted: str, streams: list[XdfStream]) -> list[XdfStream]:
    exact = [stream for stream in streams if stream.name == wanted]
    return exact or [
        stream
        for stream in streams
        if wanted.lower() in (stream.name.lower(), stream.source_id.lower(), str(stream.number))
    ]


def _markers(
    streams: list[XdfStream],
    eeg: XdfStream,
    names: list[str],
    source: str,
    options: ReadOptions,
    notes: list[str],
) -> tuple[list[Marker], list[int]]:
    """The markers of the other streams, and the signal's own channel if --markers names one."""
    others = [stream for stream in streams if stream is not eeg and len(stream.samples)]
    chosen = [stream for stream in others if stream.role == "markers"]
    markers, triggers = [], []
    if options.markers:
        chosen = _called(options.markers, others)
        if not chosen:
            offered = [*names, *(stream.name for stream in others)]
            triggers = [position_of(options.markers, offered, source)]
    for stream in chosen:
        try:
            markers += _stream_markers(stream, options.marker_channel, notes)
        except ChannelError as error:
            problem = f"Stream {stream.name!r}: {error} Use --set read.marker_channel=NAME."
            if options.markers or options.marker_channel:
                raise RecordingError(problem) from None
            notes.append(problem)
    return markers, triggers


def _trigger_markers(runs: Runs, name: str, stream: XdfStream, notes: list[str]) -> list[Marker]:
    return markers_at(trigger_events(runs, name, stream.rate, notes), stream.stamps)


def _stream_markers(stream: XdfStream, channel: str | None, notes: list[str]) -> list[Marker]:
    if stream.width == 1:
        channel = None
    if stream.width == 1 and not stream.is_text and stream.rate > 0:
        expected = np.ptp(stream.stamps) * stream.rate
        if len(stream.stamps) > max(expected / 2, 1):  # Really sampled, so a trigger line.
            return _trigger_markers(runs_of(stream.samples, [0])[0], stream.name, stream, notes)
    names = stream.labels
    labels = (marker_label(sample, names, channel) for sample in stream.samples[:])
    return [
        Marker(float(t), label) for t, label in zip(stream.stamps, labels, strict=True) if label
    ]
