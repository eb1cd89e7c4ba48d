"""A live signal in blocks, with its channels as the user's settings describe them."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from rtspd.arrays import Array
from rtspd.engine.channels import (
    ChannelSettings,
    doubts_about,
    normalize_label,
    parse_unit,
    relabel,
)
from rtspd.engine.roles import is_auxiliary
from rtspd.errors import ChannelError, LimitError
from rtspd.io.lsl.streams import StreamDescription
from rtspd.io.recording import Recording

MAX_CHANNELS = 1024


@dataclass(frozen=True)
class StreamLayout:
    name: str
    labels: tuple[str, ...]
    """An unlabelled channel goes by its number."""
    sample_rate: float
    unit: str | None
    """Of the samples once they are multiplied by `scale`."""
    scale: float
    brain: tuple[int, ...]
    """The channels that are not counters, triggers or motion."""
    trigger: int | None
    labelled: bool
    doubts: tuple[str, ...] = ()
    """Warnings about the user's mapping."""

    @classmethod
    def of(
        cls, stream: StreamDescription, settings: ChannelSettings, trigger_label: str | None = None
    ) -> Self:
        count = stream.channel_count
        if not 1 <= count <= MAX_CHANNELS:
            raise LimitError(f"Stream '{stream.name}' has {count} channels, not 1-{MAX_CHANNELS}.")
        labels = relabel(stream.channels or [""] * count, settings)
        trigger = None if trigger_label is None else _find(trigger_label, labels, stream.name)
        kinds = stream.channel_types or [""] * count
        brain = [
            index
            for index, (label, kind) in enumerate(zip(labels, kinds, strict=True))
            if label and index != trigger and not is_auxiliary(label, kind)
        ]
        return cls(
            name=stream.name,
            labels=tuple(label or f"#{index + 1}" for index, label in enumerate(labels)),
            sample_rate=stream.sample_rate,
            unit=settings.unit or parse_unit(stream.unit),
            scale=settings.scale,
            brain=tuple(brain or range(count)),
            trigger=trigger,
            labelled=any(labels),
            doubts=tuple(doubts_about(stream.channels or labels, labels)),
        )

    @classmethod
    def of_recording(cls, recording: Recording) -> Self:
        labels, rate = recording.channels, recording.sample_rate
        brain = [at for at, label in enumerate(labels) if label not in recording.auxiliary]
        everything = tuple(brain or range(len(labels)))
        return cls(recording.source, labels, rate, recording.unit, 1.0, everything, None, True)

    @property
    def brain_labels(self) -> list[str]:
        return [self.labels[index] for index in self.brain]


def _find(trigger: str, labels: list[str], stream: str) -> int:
    sites = [normalize_label(label) for label in labels]
    if normalize_label(trigger) not in sites:
        raise ChannelError(
            f"Stream '{stream}' has no channel '{trigger}' to take triggers from. It has: "
            f"{', '.join(filter(None, labels)) or 'no labels'}. Correct markers.trigger_channel."
        )
    return sites.index(normalize_label(trigger))


class Block(NamedTuple):
    """Samples as they arrived."""

    layout: StreamLayout
    samples: Array
    """(n, channels), in the stream's own type."""
    timestamps: Array
    after_break: bool
    """Whether the stream connected anew since the previous block."""
