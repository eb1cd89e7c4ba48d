"""Calibration in a live session: trials go to disk as they arrive, and a job trains on them."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any, Literal

from rtspd.decoders.recipe import Recipe
from rtspd.engine.channels import NAME_THEM
from rtspd.errors import ChannelError, ConflictError, InputError, RtspdError
from rtspd.io.blocks import Block, StreamLayout
from rtspd.io.readers import ReadOptions, read_recording
from rtspd.paradigms import paradigm_of
from rtspd.registry.manifest import Scores
from rtspd.registry.model import Model
from rtspd.sessions.calibration.learning_curve import LearningCurve, advice_on
from rtspd.sessions.jobs.queue import TrainingJobs, recipe_for
from rtspd.sessions.messages import Marked
from rtspd.sessions.spec import CalibrationSpec, JobSpec, TrainingSpec
from rtspd.sessions.status import CalibrationStatus, JobStatus
from rtspd.sessions.storage.files import ServiceFiles, StoredCalibration
from rtspd.sessions.storage.recorder import MARKER_STREAM, Recorder
from rtspd.training.plan import check_ahead
from rtspd.training.trials import (
    MISCUED,
    REPEATED,
    TrialValidator,
    Verdict,
    cut_trials,
    shortest_rests_s,
)

_FEWEST_TRIALS = 2
_FLUSHED_S = 0.5
"""By then, what a recorder was given is in its file."""
_CALIBRATES_ITSELF = (
    "A model with a layout is calibrated as it decodes. Set the session's learn to true, send "
    "want:LABEL before each selection, and then save what was learned."
)
_DISK_POLL_S = 0.5


def completed(spec: CalibrationSpec, session_id: str, model: Model | None) -> CalibrationSpec:
    """`spec` with its name and events filled in."""
    events = spec.events
    if model is not None and model.paradigm.selects and not spec.recipe:
        raise InputError(_CALIBRATES_ITSELF)
    if not events and model is not None:
        events = dict(model.manifest.cues(None))
    if len(set((events or {}).values())) < 2:
        raise InputError(
            "Calibration needs cues of at least two classes. Give events, such as "
            '{"T1": "left", "T2": "right"} or {"left": "left", "right": "right"}.'
        )
    return spec.model_copy(update={"name": spec.name or session_id, "events": events})


class Calibration:
    """The whole signal is recorded, so training runs the live pipeline over it. Only the cues of
    accepted trials are, so the recording alone says what to train on.

    `changed` is called when `stored` should be saved again.
    """

    def __init__(
        self,
        stored: StoredCalibration,
        base: Model | None,
        session_id: str,
        files: ServiceFiles,
        jobs: TrainingJobs,
        changed: Callable[[], None],
    ) -> None:
        self.stored, self.spec = stored, stored.spec
        self.state: Literal["collecting", "training", "done", "cancelled"] = "collecting"
        self._recipe: Recipe = recipe_for(self.spec, base)
        if not paradigm_of(self._recipe).takes_signal:
            raise InputError(f"Recipe '{self._recipe.name}' takes matrices, not a live signal.")
        if paradigm_of(self._recipe).selects:
            raise InputError(_CALIBRATES_ITSELF)
        self._events, self._base = dict(self.spec.events or {}), base
        self._stem = f"{session_id}-calibration"
        self._files, self._jobs, self._changed = files, jobs, changed
        self._rules: dict[str, Any] = {
            "overlapping": paradigm_of(self._recipe).trials_overlap,
            "shortest_s": shortest_rests_s(self._recipe, sorted(set(self._events.values()))),
        }
        self._validator = self._new_validator()
        self._recorders: list[Recorder] = []
        self._recorder: Recorder | None = None
        self._closing = asyncio.Lock()
        self._problem: str | None = None
        self._job: JobStatus | None = None
        self._training: asyncio.Task[None] | None = None
        self._curve = LearningCurve(self._score, stored.curve)
        self._checked: StreamLayout | None = None
        self._checking: asyncio.Task[None] | None = None
        self._misfit: str | None = None
        self._mending: asyncio.Task[None] | None = None

    @property
    def active(self) -> bool:
        return self.state in ("collecting", "training")

    @property
    def warning(self) -> str | None:
        if self.active and (count := self.stored.rejected.get(REPEATED)):
            return f"Repeated markers were merged with the cue that they repeat: {count} so far."
        return None

    def needs(self, file: str) -> bool:
        names = [*self.stored.files, *(recorder.path.name for recorder in self._recorders)]
        return self.active and file in names

    async def check(self, layout: StreamLayout) -> None:
        """Raise now whatever would keep training from using this stream, before any cue."""
        self._checked = layout
        if not layout.labelled:
            raise ChannelError(f"Stream '{layout.name}' has no channel labels. {NAME_THEM}")
        await asyncio.to_thread(check_ahead, layout, self._recipe, self._events, self._base)

    async def recount(self, names: Sequence[str]) -> None:
        """Count what these recordings hold. After a crash or a full disk it may be less."""
        for name in names:
            counted = sum(self.stored.files.get(name, {}).values())
            if held := await asyncio.to_thread(self._trials_in, name):
                self.stored.files[name] = held
            else:
                self.stored.files.pop(name, None)
            if (lost := counted - sum(held.values())) > 0:
                self._reject("lost before it reached the disk", lost)

    def add_block(self, block: Block) -> None:
        if self.state != "collecting":
            return
        if block.layout != self._checked:  # It has only now come, or come back changed.
            self._checked = block.layout
            self._checking = asyncio.create_task(self._check_late(block.layout))
        if not block.layout.labelled:
            return
        if self._recorder is not None and not self._recorder.fits(block.layout):
            self._end_recording()
        if self._recorder is None:
            self._recorder = Recorder(self._files.new_recording(self._stem))
            self._recorders.append(self._recorder)
            # Listed before its first trial, so that after a crash all that it holds is found.
            self.stored.files[self._recorder.path.name] = {}
            self._changed()
        self._recorder.add(block)
        if self._recorder.problem and (self._mending is None or self._mending.done()):
            self._mending = asyncio.create_task(self._outlast_the_disk(self._recorder))
        self._count(self._validator.add_block(block))

    def add_markers(self, marked: Marked) -> None:
        if self.state != "collecting":
            return
        self._count([v for marker in marked.markers for v in self._validator.add_marker(marker)])
        if marked.ended is not None:
            self._count(self._validator.cues_ended(marked.ended))

    def finish(self, use: Callable[[str], Awaitable[None]]) -> None:
        """Start training. `use` is given the registered model, if it is to be swapped in."""
        if self.state != "collecting":
            raise ConflictError(f"The calibration is {self.state}, so it cannot be finished.")
        trials = self._trials()
        if min(trials.values()) < _FEWEST_TRIALS:
            counts = ", ".join(f"{count} of '{name}'" for name, count in trials.items())
            raise ConflictError(
                f"Too few trials to train on: {counts}. Each class needs at least "
                f"{_FEWEST_TRIALS}, and about 20 for good control. The calibration goes on."
            )
        self.state, self._problem, self._job = "training", None, None
        self._end_recording()
        self._training = asyncio.create_task(self._train(use))

    async def wait(self) -> None:
        """Until the present training, if any, has ended."""
        if self._training is not None:
            await asyncio.wait([self._training])

    async def close(self) -> None:
        """Stop collecting or training. The recordings stay."""
        if self.active:
            self.state = "cancelled"
        await self._curve.stop()
        if self._mending is not None:
            self._mending.cancel()
        if self._training is not None:
            self._training.cancel()
            await self.wait()
        if self._job is not None and not self._job.ended:
            self._job = await self._jobs.cancel(self._job.id)
        await self._close_recorders()

    def status(self, marker_problem: str | None = None) -> CalibrationStatus:
        job = self._job
        if job is not None and self.state == "training":
            job = self._jobs.get(job.id)
        problem = self._problem or self._misfit
        if self._recorder is not None and self._recorder.cause:
            problem = (
                f"Trials cannot be stored: {self._recorder.cause}. Those so far are kept. Free "
                "some space, and the calibration goes on by itself."
            )
        return CalibrationStatus(
            state=self.state,
            name=str(self.spec.name),
            events=self._events,
            trial_s=self._recipe.trial_s,
            trials=self._trials(),
            pending=self._validator.pending,
            rejected=dict(self.stored.rejected),
            curve=list(self._curve.points),
            advice=advice_on(self._curve.points),
            problem=problem or (marker_problem if self.state == "collecting" else None),
            job=job,
            model=job.model if job else None,
            scores=job.scores if job else None,
        )

    async def _train(self, use: Callable[[str], Awaitable[None]]) -> None:
        try:
            await self._curve.stop()
            await self._close_recorders()
            self._job = await self._jobs.submit_files(*self._order())
            self._job = await self._jobs.wait(self._job.id)
            if self._job.model is None:
                raise ConflictError(f"Training did not finish. {self._job.message}")
            if self.spec.swap:
                await use(self._job.model)
        except RtspdError as error:
            self._problem = str(error)
        self.state = "done" if self._job and self._job.model else "collecting"
        self._changed()

    async def _score(self) -> Scores:
        await asyncio.sleep(_FLUSHED_S)
        return await self._jobs.score(*self._order())

    def _order(self) -> tuple[JobSpec, list[Path]]:
        # Only the marker stream: a trigger channel in the signal holds the rejected cues too.
        fields = self.spec.model_dump(include=set(TrainingSpec.model_fields))
        names = [name for name, trials in self.stored.files.items() if trials]
        paths = [self._files.recording_path(name) for name in names]
        return JobSpec(**fields, read={"markers": MARKER_STREAM}), paths

    async def _check_late(self, layout: StreamLayout) -> None:
        try:
            await self.check(layout)
        except RtspdError as error:
            self._misfit = str(error)
        else:
            self._misfit = None

    async def _outlast_the_disk(self, failed: Recorder) -> None:
        """Wait for room, and then let the next block open a new file."""
        await self._close_recorders()
        while self._recorder is failed:
            if await asyncio.to_thread(self._files.has_room_to_record) and self._recorder is failed:
                self._end_recording()
            await asyncio.sleep(_DISK_POLL_S)

    def _trials_in(self, name: str) -> dict[str, int]:
        try:
            path = self._files.recording_path(name)
            recording = read_recording(path, ReadOptions(markers=MARKER_STREAM))
        except RtspdError:
            return {}
        trials = cut_trials(recording, self._events, self._recipe.trial_s, **self._rules)
        return dict(Counter(trial.label for trial in trials if trial.rejection is None))

    def _count(self, verdicts: list[Verdict]) -> None:
        recorder = self._recorder
        for marker, label, rejection in verdicts:
            if rejection is None and recorder is not None and not recorder.problem:
                recorder.add(marker)
                counts = self.stored.files.setdefault(recorder.path.name, {})
                counts[label], self._problem = counts.get(label, 0) + 1, None
            else:
                self._reject(rejection or "the disk failed", 1)
        if any(verdict.rejection not in MISCUED for verdict in verdicts):
            self._changed()
            if self.spec.curve and self.state == "collecting":
                self._curve.note(self._trials())

    def _reject(self, reason: str, count: int) -> None:
        self.stored.rejected[reason] = self.stored.rejected.get(reason, 0) + count

    def _trials(self) -> dict[str, int]:
        total = sum(map(Counter, self.stored.files.values()), Counter[str]())
        return {name: total[name] for name in self._events.values()}

    def _end_recording(self) -> None:
        self._count(self._validator.abandon())
        self._validator, self._recorder = self._new_validator(), None

    async def _close_recorders(self) -> None:
        async with self._closing:
            for recorder in list(self._recorders):
                await asyncio.to_thread(recorder.close)
                if recorder.problem:
                    await self.recount([recorder.path.name])
                    self._changed()
                self._recorders.remove(recorder)

    def _new_validator(self) -> TrialValidator:
        return TrialValidator(self._events, self._recipe.trial_s, **self._rules)
