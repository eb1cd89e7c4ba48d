"""A decoding session, as the service sees it. It outlasts any one worker."""

import asyncio
import contextlib
import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rtspd.arrays import Array
from rtspd.engine.prediction import Prediction
from rtspd.errors import ConflictError, InputError, LimitError, RtspdError, UnavailableError
from rtspd.io.blocks import Block, StreamLayout
from rtspd.io.lsl.config import requested
from rtspd.io.markers import label_of
from rtspd.registry.index import Hold
from rtspd.registry.model import Model
from rtspd.registry.references import parse_ref
from rtspd.registry.store import Registry
from rtspd.sessions import messages
from rtspd.sessions.calibration.collector import Calibration, completed
from rtspd.sessions.feed import Subscription, Topic
from rtspd.sessions.hosts.process import Host
from rtspd.sessions.hosts.supervisor import Supervisor
from rtspd.sessions.jobs.queue import TrainingJobs
from rtspd.sessions.messages import (
    Checkpoint,
    Hops,
    Marked,
    Observation,
    PackedModel,
    Subscriptions,
)
from rtspd.sessions.output import Output
from rtspd.sessions.spec import CalibrationSpec, SessionChanges, SessionLimits, SessionSpec
from rtspd.sessions.status import CalibrationStatus, SessionStatus, WorkerStatus
from rtspd.sessions.storage.files import (
    Autosaver,
    ServiceFiles,
    SessionFolder,
    StoredCalibration,
    StoredSession,
)
from rtspd.sessions.storage.recorder import SessionRecording

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class HeldModel:
    """A model that cannot be deleted until `hold` is released."""

    model: Model
    packed: PackedModel
    hold: Hold


@dataclass(frozen=True)
class SharedResources:
    registry: Registry
    host: Host
    files: ServiceFiles
    jobs: TrainingJobs
    limits: SessionLimits

    def hold_model(self, ref: str, session_id: str) -> HeldModel:
        """Blocks."""
        model = self.registry.load(ref)
        hold = self.registry.hold(model.ref, f"session '{session_id}'")
        return HeldModel(model, PackedModel.of(model), hold)


_PREDICTIONS: tuple[Topic] = ("prediction",)
SEQ_MARGIN = 10_000
"""After a restart, `seq` goes on this far beyond what was stored, so that no number comes twice."""


class Session:
    """Call its methods on the event loop. `SessionManager` makes and ends it."""

    def __init__(
        self,
        service: SharedResources,
        folder: SessionFolder,
        stored: StoredSession,
        held: HeldModel | None,
        checkpoint: Checkpoint | None,
        reference: Checkpoint | None,
    ) -> None:
        self.id, self.spec = str(stored.spec.id), stored.spec
        self._service, self._declared = service, stored.declared
        self._held, self._checkpoint, self._reference = held, checkpoint, reference
        self.notices: list[str] = []
        """What could not be brought back. They stay among the status's warnings."""
        self._saved_seq = max(stored.seq, checkpoint.seq if checkpoint else 0)
        self._output = Output(service.limits, self._saved_seq, self._subscribe)
        self.feed, self.metrics = self._output.feed, self._output.metrics
        self._autosaver = Autosaver(folder)
        self._changing = asyncio.Lock()
        self._pushes, self._next_stamp = 0, 0.0
        self._recording = SessionRecording(service.files, self.id, on=self.spec.record)
        self._calibration: Calibration | None = None
        self._alias_problem: tuple[str, str] | None = None
        self._subscriptions = Subscriptions()
        self._supervisor = Supervisor(service.host, self._describe, self._handle, self._lose)

    @property
    def model(self) -> Model | None:
        return self._held.model if self._held else None

    def status(self) -> SessionStatus:
        worker, model = self._output.status(), self.model
        recording = self._recording.status()
        alarms = [
            recording and recording.problem,
            self._autosaver.problem,
            self._alias_problem and self._alias_problem[1],
            worker.markers.problem,
            self._calibration and self._calibration.warning,
            *self.notices,
        ]
        counts = {"skipped_hops": self.metrics.skipped_hops, "reconnects": self.metrics.reconnects}
        return SessionStatus(
            **dict(worker) | counts | {"warnings": [*filter(None, alarms), *worker.warnings]},
            id=self.id,
            spec=self.spec,
            model=model.ref if model else None,
            classes=list(model.classes) if model else [],
            predictions=dict(self.metrics.predictions),
            latency_ms=self.metrics.median_latency_ms,
            restarts=self.metrics.restarts,
            recording=recording,
            calibration=self._calibration and self._calibration.status(worker.markers.problem),
        )

    def newest(self) -> Prediction:
        """The present answer. Where there is none, a "stale" one that says why."""
        return self._output.newest(self.model, self.spec.stale_after_s)

    def subscribe(
        self, topics: Collection[Topic] = _PREDICTIONS, after: int | None = None
    ) -> Subscription:
        return self.feed.subscribe(topics, after)

    async def push_samples(
        self, samples: ArrayLike, timestamps: ArrayLike | None = None
    ) -> list[Prediction]:
        """Decode (n_samples, n_channels), and return the predictions that they complete."""
        stamps = None if timestamps is None else _numbers(timestamps, "Timestamps")
        command = messages.PushSamples(_numbers(samples, "Samples"), stamps)
        if self._pushes >= self._service.limits.pending_pushes:
            raise LimitError("Too many pushes are waiting. Await each answer before the next push.")
        self._pushes += 1
        try:
            pushed: messages.Pushed = await self._supervisor.request(command)
        finally:
            self._pushes -= 1
        self._next_stamp = pushed.next_stamp
        return pushed.predictions

    async def push_markers(self, markers: Sequence[tuple[str | float, float | None]]) -> None:
        """Labels with their times on the samples' clock, or None for the present moment."""
        labelled = [(label, at) for value, at in markers if (label := label_of(value))]
        if not all(at is None or np.isfinite(at) for _, at in labelled):
            raise InputError("A marker's time must be a finite number of seconds, or left out.")
        await self._supervisor.request(messages.PushMarkers(labelled))

    async def clock(self) -> float:
        """The present on the samples' clock."""
        return float(await self._supervisor.request(messages.GetClock()))

    async def update(self, changes: SessionChanges) -> None:
        """Swap the model or change settings, between two hops. A refusal changes nothing."""
        # A caller that gives up must not leave the worker changed and the service unaware.
        await asyncio.shield(self._update(changes))

    async def follow_alias(self) -> None:
        """Swap if the alias that this session follows has moved."""
        async with self._changing:
            ref, target = self.spec.model, ""
            if ref is None or self.model is None or parse_ref(ref).alias is None:
                return
            try:
                name, version = await asyncio.to_thread(self._service.registry.resolve, ref)
                if (target := f"{name}:{version}") == self.model.ref:
                    self._alias_problem = None
                elif not self._alias_problem or self._alias_problem[0] != target:
                    await self._reconfigure(self.spec, target)
            except RtspdError as error:
                # A model that was refused is not offered again, but a worker that was away is.
                refused = target if isinstance(error, InputError) else ""
                self._alias_problem = refused, f"{self.model.ref} runs on, not {ref}. {error}"

    async def recenter(self, action: Literal["freeze", "resume", "reset"]) -> None:
        if action == "reset":
            await self._supervisor.request(messages.ResetReference())
        elif self.model is None:
            raise ConflictError("This session has no model yet, and so no reference.")
        else:
            mode = "frozen" if action == "freeze" else "running"
            await self.update(SessionChanges(recentering={"mode": mode}))

    async def reference(self) -> Array:
        """The mean that windows are whitened by now."""
        reference: Array = await self._supervisor.request(messages.GetReference())
        return reference

    async def save_reference(self, name: str) -> None:
        checkpoint = await self._supervisor.request(messages.GetCheckpoint())
        await asyncio.to_thread(self._service.files.write_reference, name, checkpoint)

    async def load_reference(self, name: str) -> None:
        saved = await asyncio.to_thread(self._service.files.read_reference, name)
        await self._supervisor.request(messages.LoadReference(saved))

    async def save_learned(self, name: str | None = None) -> Model:
        """Register the model as it has learned, by default as the next version of its name."""
        packed: PackedModel = await self._supervisor.request(messages.GetLearnedModel())
        registry = self._service.registry
        return await asyncio.to_thread(lambda: registry.add(name or packed.name, packed.unpack()))

    async def rollback_learned(self) -> None:
        await self._supervisor.request(messages.RollBack())

    async def start_calibration(self, spec: CalibrationSpec) -> CalibrationStatus:
        async with self._changing:
            if self._calibration is not None and self._calibration.active:
                raise ConflictError("A calibration is under way. Finish or cancel it first.")
            await self.take_up(StoredCalibration(spec=completed(spec, self.id, self.model)))
        await self._autosaver.flush()
        return self._active_calibration().status()

    async def finish_calibration(self, wait: bool = False) -> CalibrationStatus:
        """Train, register and swap in the background. With `wait`, return once that is over."""
        calibration = self._active_calibration()
        with contextlib.suppress(UnavailableError):
            await self._supervisor.request(
                self._subscriptions
            )  # It passes on the samples that it holds.
        calibration.finish(lambda ref: self.update(SessionChanges(model=ref)))
        if wait:
            await calibration.wait()
        return calibration.status()

    async def cancel_calibration(self) -> CalibrationStatus:
        calibration = self._active_calibration()
        await calibration.close()
        self.save()
        return calibration.status()

    async def take_up(self, stored: StoredCalibration) -> None:
        """Collect trials, on top of those that `stored` has."""
        service, base = self._service, stored.spec.base
        await asyncio.to_thread(service.registry.check_name, str(stored.spec.name))
        model = await asyncio.to_thread(service.registry.load, base) if base else None
        calibration = Calibration(stored, model, self.id, service.files, service.jobs, self.save)
        await calibration.recount(list(stored.files))
        if stream := self._output.status().stream:
            trigger = self.spec.markers.trigger_channel if self.spec.markers else None
            await calibration.check(StreamLayout.of(stream, self.spec.channels, trigger))
        self._calibration = calibration
        self.save()

    def writes_to(self, file: str) -> bool:
        calibration = self._calibration
        return self._recording.writes_to(file) or bool(calibration and calibration.needs(file))

    async def started(self) -> None:
        """Wait for the first look for the stream. Raises if the session cannot work with it."""
        if objection := await self._supervisor.objection():
            raise objection

    def save(self) -> None:
        calibration, self._saved_seq = self._calibration, self._output.next_seq
        self._subscribe()
        self._autosaver.keep_session(
            StoredSession(
                spec=self.spec,
                model=self.model.ref if self.model else None,
                declared=self._declared,
                calibration=calibration.stored if calibration and calibration.active else None,
                seq=self._saved_seq,
            )
        )

    async def saved(self) -> None:
        await self._autosaver.flush()

    async def close(self, *, forget: bool) -> None:
        """Stop. Unless told to `forget` it, the next service brings the session back."""
        await self._supervisor.close()
        async with self._changing:  # With no worker, a change that is under way fails at once.
            self._output.end_worker("stopped", "The session has stopped.")
        if self._calibration is not None:
            await self._calibration.close()
        await self._recording.switch(on=False)
        await self._autosaver.close(forget=forget)
        if self._held is not None:
            self._held.hold.release()
        self.feed.close()

    async def _update(self, changes: SessionChanges) -> None:
        async with self._changing:
            await self._reconfigure(changes.applied_to(self.spec), changes.model)
            if changes.record is not None:
                await self._recording.switch(on=changes.record)
        await self._autosaver.flush()

    async def _reconfigure(self, spec: SessionSpec, ref: str | None) -> None:
        new = await asyncio.to_thread(self._service.hold_model, ref, self.id) if ref else None
        unused = new
        try:
            await self._supervisor.request(messages.Reconfigure(spec, new.packed if new else None))
            self.spec = spec
            if new is not None:
                log.info("Session '%s' decodes with %s.", self.id, new.model.ref)
                self._held, unused, self._alias_problem = new, self._held, None
            self.save()
        finally:
            if unused is not None:
                unused.hold.release()

    def _active_calibration(self) -> Calibration:
        if self._calibration is None or not self._calibration.active:
            raise ConflictError("No calibration is under way. Start one first.")
        return self._calibration

    def _wanted_subscriptions(self) -> Subscriptions:
        calibrating = self._calibration is not None and self._calibration.active
        return Subscriptions(
            samples=self.spec.record or calibrating, display=self.feed.wants("signal")
        )

    def _subscribe(self) -> None:
        if (wanted := self._wanted_subscriptions()) != self._subscriptions:
            self._subscriptions = wanted
            self._supervisor.tell(wanted)

    def _describe(self) -> messages.Start:
        self._subscriptions = self._wanted_subscriptions()
        packed = self._held.packed if self._held else None
        seq = self._output.next_seq
        return messages.Start(
            self.spec,
            packed,
            self._checkpoint,
            self._reference,
            seq,
            self._next_stamp,
            self._subscriptions,
            requested(),
        )

    def _handle(self, message: Any) -> None:
        match message:
            case Hops():
                self._output.add_hops(message)
                self._recording.add(message.predictions)
                if self._output.next_seq - self._saved_seq > SEQ_MARGIN // 10:
                    self.save()
            case Block():
                self._recording.add_block(message)
                if self._calibration is not None:
                    self._calibration.add_block(message)
            case Marked():
                for marker in message.markers:
                    self.feed.add_marker(marker)
                self._recording.add(message.markers)
                if self._calibration is not None:
                    self._calibration.add_markers(message)
            case WorkerStatus():
                self._add_status(message)
            case Checkpoint():
                self._checkpoint = message
                self._autosaver.keep_checkpoint(message)
            case Observation("dynamics", update):
                self.metrics.state_changes += update["event"] == "state_change"
                self.feed.add_dynamics(update)
            case Observation("signal", frame):
                self.feed.publish("signal", frame)

    def _add_status(self, status: WorkerStatus) -> None:
        if status.state != self._output.reported_state:
            log.info("Session '%s' is %s. %s", self.id, status.state, status.problem or "")
        self._output.add_status(status)
        self._announce()

    def _lose(self, cause: str) -> None:
        log.error("Session '%s': %s", self.id, cause)
        self.metrics.count_restart()
        if stale := self._output.end_worker("restarting", cause):
            self._recording.add([stale])
        self._announce()

    def _announce(self) -> None:
        if self.feed.wants("status"):
            self.feed.publish("status", self.status().model_dump(mode="json"))


def _numbers(values: ArrayLike, what: str) -> Array:
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be real numbers, in rows of equal length.") from None
