"""A recording from an XDF file: one stream of EEG, and the markers of the others."""

from pathlib import Path

import numpy as np

from rtspd.engine.channels import parse_unit
from rtspd.engine.roles import is_auxiliary, numbered, position_of, role_of
from rtspd.errors import ChannelError, RecordingError
from rtspd.io.formats.options import AmbiguousRecordingError, ReadOptions
from rtspd.io.formats.xdf_streams import XdfStream, load_streams
from rtspd.io.markers import TriggerDecoder, marker_label
from rtspd.io.recording import Marker, Recording


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    """Stamps are moved to the recorder's clock but not smoothed, as a live session gets them."""
    notes: list[str] = []
    streams = load_streams(path, notes)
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
    names, auxiliary = numbered(eeg.width), set()
    if labelled:
        names = [label or stand_in for label, stand_in in zip(eeg.labels, names, strict=True)]
        auxiliary = _auxiliary(names, eeg.channels)
    units = {parse_unit(c["unit"]) for c in eeg.channels if c["label"] not in auxiliary}
    markers = _markers(streams, eeg, names, path.name, options, notes)
    if options.markers:
        auxiliary |= {name for name in names if name.lower() == options.markers.lower()}
    if others := [
        str(s) for s in streams if s is not eeg and len(s.stamps) and s.role in ("signal", "other")
    ]:
        notes.append(f"Read stream {eeg}, and left out {'; '.join(others)}.")
    return Recording(
        samples=eeg.samples,
        timestamps=eeg.stamps,
        channels=tuple(names),
        sample_rate=rate,
        unit=units.pop() if len(units) == 1 else None,
        markers=tuple(markers),
        auxiliary=frozenset(auxiliary),
        notes=tuple(notes),
        labelled=labelled,
    )


def _auxiliary(names: list[str], channels: list[dict[str, str]]) -> set[str]:
    kinds = [channel["type"].lower() for channel in channels]
    return {
        name
        for name, kind in zip(names, kinds, strict=True)
        if is_auxiliary(name, kind) or ("eeg" in kinds and kind not in ("eeg", ""))
    }


def _choose_signal(streams: list[XdfStream], source: str, options: ReadOptions) -> XdfStream:
    usable = [stream for stream in streams if len(stream.stamps) and not stream.is_text]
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
) -> list[Marker]:
    others = [stream for stream in streams if stream is not eeg and len(stream.stamps)]
    chosen = [stream for stream in others if stream.role == "markers"]
    triggers = [index for index, name in enumerate(names) if role_of(name) == "marker"]
    if options.markers:
        chosen, triggers = _called(options.markers, others), []
        if not chosen:
            offered = [*names, *(stream.name for stream in others)]
            triggers = [position_of(options.markers, offered, source)]
    markers = [m for i in triggers for m in TriggerDecoder().push(eeg.samples[:, i], eeg.stamps)]
    for stream in chosen:
        try:
            markers += _stream_markers(stream, options.marker_channel)
        except ChannelError as error:
            problem = f"Stream {stream.name!r}: {error} Use --set read.marker_channel=NAME."
            if options.markers or options.marker_channel:
                raise RecordingError(problem) from None
            notes.append(problem)
    # A cue program that was restarted or listed twice is recorded twice.
    return list(dict.fromkeys(markers))


def _stream_markers(stream: XdfStream, channel: str | None) -> list[Marker]:
    if stream.width == 1:
        channel = None
    if stream.width == 1 and not stream.is_text and stream.rate > 0:
        expected = np.ptp(stream.stamps) * stream.rate
        if len(stream.stamps) > max(expected / 2, 1):  # Really sampled, so a trigger line.
            return TriggerDecoder().push(stream.samples[:, 0], stream.stamps)
    names = stream.labels
    labels = (marker_label(sample, names, channel) for sample in stream.samples)
    return [
        Marker(float(t), label) for t, label in zip(stream.stamps, labels, strict=True) if label
    ]
