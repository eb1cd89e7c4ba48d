"""A session's recording, which can be switched on and off and may span several files."""

import asyncio
from collections.abc import Iterable

from rtspd.engine.prediction import Prediction
from rtspd.io.recording import Marker
from rtspd.sessions.messages import Block
from rtspd.sessions.recorder import Recorder
from rtspd.sessions.status import RecordingStatus
from rtspd.sessions.storage import ServiceFiles


class SessionRecording:
    def __init__(self, files: ServiceFiles, session_id: str, *, on: bool) -> None:
        self._files, self._session_id = files, session_id
        self._recorder = self._new_recorder() if on else None

    def status(self) -> RecordingStatus | None:
        """Of the newest file."""
        return self._recorder.status() if self._recorder else None

    def writes_to(self, file: str) -> bool:
        return (
            self._recorder is not None and self._recorder.open and self._recorder.path.name == file
        )

    async def switch(self, *, on: bool) -> None:
        """Switching on after a failure starts a new file. Off returns once the file is whole."""
        old = self._recorder
        if on and old is not None and old.open:
            return
        if on:
            self._recorder = self._new_recorder()
        if old is not None:
            await asyncio.to_thread(old.close)

    def add_block(self, block: Block) -> None:
        if (old := self._recorder) is None:
            return
        if old.open and not old.fits(block.layout):
            self._recorder = self._new_recorder()
            asyncio.get_running_loop().run_in_executor(None, old.close)
        self.add([block])

    def add(self, items: Iterable[Block | Marker | Prediction]) -> None:
        if self._recorder is not None:
            for item in items:
                self._recorder.add(item)

    def _new_recorder(self) -> Recorder:
        return Recorder(self._files.new_recording(self._session_id), self._session_id)
