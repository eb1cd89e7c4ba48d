"""What a user can say about a file that the file does not say itself."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from rtspd.engine.caps import CapName
from rtspd.engine.channels import Labels, parse_unit
from rtspd.errors import RecordingError
from rtspd.settings import Settings


def _respell_unit(value: Any) -> Any:
    return parse_unit(str(value)) or value


class ReadOptions(Settings):
    """The `read` group of settings."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    sample_rate: float | None = Field(None, gt=0)
    """In Hz, in place of whatever the file says."""
    cap: CapName | None = None
    """The headset, if the channels bear no labels or only numbers."""
    labels: Labels | None = None
    """Names by position: for every channel, or for the EEG channels alone."""
    auxiliary: Labels = ()
    """Further channels that are not brain signal."""
    eeg: Labels = ()
    """Channels that are brain signal, whatever their names or values suggest."""
    unit: Annotated[Literal["V", "mV", "uV", "nV"] | None, BeforeValidator(_respell_unit)] = None
    """The unit of the samples, after `scale`."""
    scale: float = Field(1.0, gt=0)
    """A factor for the EEG channels, such as microvolts per count."""
    stream: str | None = None
    """The XDF stream that holds the EEG: its name, its source id or its number."""
    markers: str | None = None
    """The XDF stream, column or trigger channel that holds the cues."""
    marker_channel: str | None = None
    """In a marker stream of several channels, the one to read: a name, or a position from 0."""
    marker_offset_s: float = 0.0
    """Added to the time of every marker."""
    events_file: Path | None = None
    """An events table or `-eve.fif`, in place of the one beside the recording."""
    events_column: str | None = None
    """The column of an events table that holds the labels."""
    encoding: str | None = None
    """Of a text file, such as "cp1251", where it is not told rightly from the bytes."""


class AmbiguousRecordingError(RecordingError):
    """A sound file that needs an option. `found` is what could be read without it, for JSON."""

    def __init__(self, message: str, found: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.found = found or {}
