"""Jobs on disk, so that a service can tell what became of those of the one before it."""

import contextlib
import logging
from pathlib import Path
from typing import Literal

from filelock import FileLock
from pydantic import BaseModel

from rtspd.registry.atomic import write_atomically
from rtspd.sessions.status import JobStatus

log = logging.getLogger(__name__)

REMEMBERED = 200
_INTERRUPTED = "The service was killed before this job ended. Start it again."


class _StoredJob(BaseModel):
    format_version: Literal[1] = 1
    job: JobStatus


class JobHistory:
    """A job that has not ended is locked by its service, and a lock ends with its process.

    Every method blocks. A disk that fails costs the history, and never a job.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._locks: dict[str, FileLock] = {}

    def read(self) -> list[JobStatus]:
        """The jobs that no running service has, oldest first. Those cut off count as failed."""
        jobs = []
        for path in self._paths():
            with contextlib.suppress(OSError, ValueError):  # Still held, or not ours to read.
                job = _StoredJob.model_validate_json(path.read_bytes()).job
                if not job.ended:
                    self._claim(job.id)
                    job = job.model_copy(update={"state": "failed", "message": _INTERRUPTED})
                    self.keep(job)
                jobs.append(job)
        return jobs

    def keep(self, job: JobStatus) -> None:
        try:
            self._claim(job.id)
            stored = _StoredJob(job=job).model_dump_json()
            write_atomically(self._folder / f"{job.id}.json", stored.encode())
            for path in self._paths()[:-REMEMBERED]:
                path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("Job %s will not be listed after a restart: %s", job.id, error)
        if job.ended and (lock := self._locks.pop(job.id, None)):
            lock.release()
            with contextlib.suppress(OSError):
                Path(lock.lock_file).unlink()

    def _claim(self, job_id: str) -> None:
        if job_id not in self._locks:
            self._folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self._folder / f"{job_id}.lock", thread_local=False)
            lock.acquire(blocking=False)
            self._locks[job_id] = lock

    def _paths(self) -> list[Path]:
        with contextlib.suppress(OSError):
            return sorted(self._folder.glob("*.json"), key=lambda path: path.stat().st_mtime_ns)
        return []
