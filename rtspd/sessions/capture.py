"""Recording a stream with no service and no model, from the same parts as a session."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from rtspd.engine.channels import ChannelSettings
from rtspd.errors import ConflictError, InputError, NotFoundError, UnavailableError
from rtspd.io.blocks import Block, StreamLayout
from rtspd.io.lsl.streams import StreamDescription, StreamSelector
from rtspd.sessions.spec import MarkerInput
from rtspd.sessions.storage.recorder import Recorder
from rtspd.sessions.worker.cues import Cues
from rtspd.sessions.worker.sources import LslSource

_STALE_S = 2.0


class Capture:
    """Writes a signal and its markers to `path`. `tell` hears of each change in their state."""

    def __init__(
        self,
        stream: StreamSelector,
        markers: MarkerInput | None,
        path: Path,
        tell: Callable[[str], None],
        channels: ChannelSettings | None = None,
    ) -> None:
        _check_target(path)
        self.files: list[Path] = []
        self._samples_at: Counter[float] = Counter()
        self._path, self._tell, self._channels = path, tell, channels or ChannelSettings()
        self._recorder: Recorder | None = None
        self._source = LslSource(stream, self._connect)
        self._cues = Cues(markers, self._source)
        self._told: dict[str, str | None] = {}

    @property
    def duration_s(self) -> float:
        return sum(count / rate for rate, count in self._samples_at.items())

    def run(self, until: Callable[[], bool], patience_s: float) -> None:
        """Record `until` it says so. Raises if the stream is not found within `patience_s`."""
        deadline = time.monotonic() + patience_s
        try:
            while not until():
                self._step()
                problem = self._source.follower.problem
                hopeless = not isinstance(problem, NotFoundError) or time.monotonic() > deadline
                if problem and hopeless and not self.files:
                    raise problem
        finally:
            self._source.follower.close()
            self._cues.close()
            if self._recorder is not None:
                self._recorder.close()
        self._check_disk()

    def _step(self) -> None:
        chunk, recorder = self._source.pull(0.1), self._recorder
        if chunk is not None and recorder is not None:
            recorder.add(Block(self._layout, *chunk, after_break=False))
            self._samples_at[self._layout.sample_rate] += len(chunk[1])
        if recorder is not None and (marked := self._cues.collect()):
            for marker in marked.markers:
                recorder.add(marker)
        self._check_disk()
        self._source.tend_clock()
        state, problem = self._source.condition(_STALE_S)
        if state != "starting":
            self._note("signal", problem or f"Recording to {self.files[-1]}. Ctrl-C stops.")
        self._note("markers", self._cues.problem)

    def _connect(self, stream: StreamDescription) -> None:
        self._layout = StreamLayout.of(stream, self._channels)
        for doubt in self._layout.doubts:
            self._tell(doubt)
        if self._recorder is not None and self._recorder.fits(self._layout):
            return
        path, number = self._path, 1
        while path.exists() or path in self.files:
            number += 1
            path = self._path.with_stem(f"{self._path.stem}-{number}")
        if self._recorder is not None:
            self._recorder.close()
        self._recorder = Recorder(path)
        self.files.append(path)

    def _note(self, subject: str, message: str | None) -> None:
        if message and message != self._told.get(subject) and self.files:
            self._tell(message)
        self._told[subject] = message if self.files else None

    def _check_disk(self) -> None:
        if self._recorder is not None and self._recorder.problem:
            raise UnavailableError(self._recorder.problem)


def _check_target(path: Path) -> None:
    """Before the search for the stream, so that a mistyped path costs no signal."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
        exists = path.exists()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
    if exists:
        raise ConflictError(f"{path} exists, and a recording is never overwritten. Name another.")
