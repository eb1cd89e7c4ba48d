"""`rtspd inspect`: what a recording holds."""

import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from rtspd.cli.options import (
    CapOption,
    JsonOption,
    MarkersOption,
    SampleRateOption,
    SetOption,
    StreamOption,
    channels_as_read,
    read_options,
)
from rtspd.cli.output import print_json, print_table, progress_bar, warn
from rtspd.errors import SettingsError

_MOST_EVENTS = 30


def register(app: typer.Typer) -> None:
    app.command()(inspect)


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    sample_rate: SampleRateOption = None,
    stream: StreamOption = None,
    markers: MarkersOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
    cap: CapOption = None,
) -> None:
    """Show a recording's channels, rate, unit, events and signal quality."""
    from rtspd.io.inspection import describe
    from rtspd.io.readers import AmbiguousRecordingError, open_recording
    from rtspd.settings import parse_overrides

    overrides = channels_as_read(parse_overrides(assignments or []))
    options = read_options(
        overrides, sample_rate=sample_rate, stream=stream, markers=markers, cap=cap
    )
    if overrides:
        raise SettingsError(f"inspect has no setting '{next(iter(overrides))}'. Use read.NAME.")
    try:
        with (
            progress_bar() as show,
            open_recording(file, options, lambda share: show(share, "Reading")) as recording,
        ):
            report = describe(recording, lambda share: show(share, "Checking the signal"))
    except AmbiguousRecordingError as error:
        report = {"file": file.name, "sample_rate": None, **error.found, "needs": str(error)}
    if as_json:
        print_json(report)
        return
    print_table(["File", file.name], _rows(report))
    quality = report.get("quality") or {}
    for message in [*report.get("notes", ()), *quality.get("warnings", ())]:
        warn(message)


def _rows(report: dict[str, Any]) -> Iterator[tuple[str, str]]:
    for stream in report.get("streams", ()):
        text = "{name} ({type}): {channels} channels, {sample_rate:g} Hz, {samples:,} samples"
        yield f"Stream {stream['number']}", text.format(**stream)
    if "channels" in report:
        rate, length = report["sample_rate"], f"{report['samples']:,} samples"
        yield "Rate", f"{rate:g} Hz" if rate else "not stated"
        yield "Length", f"{report['duration_s']:.1f} s, {length}" if rate else length
        yield "Unit", report["unit"] or "not stated"
        signals = [name for name in report["channels"] if name not in report["auxiliary"]]
        yield "Channels", f"{len(signals)}: {', '.join(signals)}"
        if report["auxiliary"]:
            yield "Not EEG", ", ".join(report["auxiliary"]) + "\n(--set read.eeg=NAME keeps one)"
        yield "Events", _events(report["events"])
    if spans := report.get("bad_spans"):
        yield "Marked bad", f"{len(spans)} stretch(es), {sum(b - a for a, b in spans):.1f} s in all"
    if "timing" in report:
        yield "Timing", _timing(report["timing"])
        yield "Quality", _quality(report["quality"], report["unit"])
    if "needs" in report:
        yield "Needs", report["needs"]


def _events(counts: dict[str, int]) -> str:
    shown = sorted(counts, key=lambda label: -counts[label])[:_MOST_EVENTS]
    lines = [f"{count:,} × {label[:70]}" for label, count in counts.items() if label in shown]
    if len(counts) > len(shown):
        lines.append(f"and {len(counts) - len(shown):,} rarer ones, which --json lists")
    return "\n".join(lines) or "none"


def _timing(timing: dict[str, Any]) -> str:
    parts = [f"{timing['measured_rate']:g} Hz by the stamps"] if timing["measured_rate"] else []
    if timing["gaps"]:
        parts.append(f"{timing['gaps']} gap(s) of {timing['gap_s']:.1f} s in all")
    if timing["backward_jumps"]:
        parts.append(f"{timing['backward_jumps']} backward jump(s)")
    return ", ".join(parts if timing["gaps"] or timing["backward_jumps"] else [*parts, "no breaks"])


def _quality(quality: dict[str, Any] | None, unit: str | None) -> str:
    if quality is None:
        return "too little signal to judge"
    channels = quality["channels"]
    faulty = [channel for channel in channels if channel["state"] != "ok"]
    summary = f"{len(channels) - len(faulty)} of {len(channels)} channels good throughout"
    if levels := [c["rms"] for c in channels if c["rms"] and c["faulty_share"] < 0.5]:
        summary += f", typically {statistics.median(levels):.3g} {unit or 'units'} RMS"
    lines = [summary]
    lines += [f"{c['label']}: {c['state']} for {c['faulty_share']:.0%} of the time" for c in faulty]
    if quality["non_finite_samples"]:
        lines.append(f"{quality['non_finite_samples']:,} samples have missing values")
    if quality["mains_hz"]:
        lines.append(f"mains at {quality['mains_hz']:g} Hz, {quality['mains_ratio']:.1f} × the EEG")
    return "\n".join(lines)
