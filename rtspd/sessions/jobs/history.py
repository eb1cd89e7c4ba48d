"""Jobs on disk, so that a service can tell what became of those of the one before it."""

import contextlib
import logging
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from rtspd.registry.atomic import write_atomically
from rtspd.sessions.jobs.claims import Claims
from rtspd.sessions.status import JobStatus

log = logging.getLogger(__name__)

REMEMBERED = 200
_INTERRUPTED = "The service was killed before this job ended. Start it again."


class _StoredJob(BaseModel):
    format_version: Literal[1] = 1
    job: JobStatus


class JobHistory:
    """A job that has not ended is claimed by its service.

    Every method blocks. A disk that fails costs the history, and never a job.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._claims = Claims(folder)

    def read(self) -> list[JobStatus]:
        """The jobs that no running service has, oldest first. Those cut off count as failed."""
        jobs = []
        for path in self._paths():
            with contextlib.suppress(OSError, ValueError):  # Still held, or not ours to read.
                job = _StoredJob.model_validate_json(path.read_bytes()).job
                if not job.ended:
                    self._claims.take(job.id)
                    job = job.model_copy(update={"state": "failed", "message": _INTERRUPTED})
                    self.keep(job)
                jobs.append(job)
        return jobs

    def keep(self, job: JobStatus) -> None:
        try:
            if not self._claims.has(job.id):
                self._claims.take(job.id)
            stored = _StoredJob(job=job).model_dump_json()
            write_atomically(self._folder / f"{job.id}.json", stored.encode())
            for path in self._paths()[:-REMEMBERED]:
                path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("Job %s will not be listed after a restart: %s", job.id, error)
        if job.ended:
            self._claims.release(job.id)

    def _paths(self) -> list[Path]:
        with contextlib.suppress(OSError):
            return sorted(self._folder.glob("*.json"), key=lambda path: path.stat().st_mtime_ns)
        return []
