"""Prediction on request: models kept ready, and each request run where it costs least."""

import asyncio
import dataclasses
import time
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from rtspd.arrays import Array
from rtspd.engine.prediction import Prediction
from rtspd.registry.model import Model
from rtspd.registry.store import Registry

Kind: TypeAlias = Literal["samples", "covariance"]

_CACHED_MODELS = 16
_INLINE_BUDGET_S = 0.003
_MERGED_ITEMS = 256


@dataclass(frozen=True, eq=False)
class Query:
    """Windows, each (time, channels), or covariance matrices, and how to read them."""

    kind: Kind
    items: Sequence[Array]
    channels: tuple[str, ...] | None = None
    sample_rate: float | None = None
    reference: Array | None = None

    @property
    def size(self) -> int:
        return sum(item.size for item in self.items)

    @property
    def form(self) -> Hashable:
        """Equal for queries that can share a batch."""
        reference = None if self.reference is None else self.reference.tobytes()
        return self.kind, self.items[0].shape, self.channels, self.sample_rate, reference


_Waiting: TypeAlias = tuple[Query, "asyncio.Future[list[Prediction]]"]


class ServedModel:
    """A model that is ready to answer. Takes a while to build, so do that in a thread."""

    def __init__(self, model: Model, *, merge_requests: bool | None = None) -> None:
        """`merge_requests` defaults to whether the model runs on a GPU."""
        self.model = model
        self.predictor = model.predictor()
        on_gpu = self.predictor.device != "cpu"
        self._merge_requests = on_gpu if merge_requests is None else merge_requests
        self._waiting: list[_Waiting] = []
        self._draining: asyncio.Task[None] | None = None
        self._last_run: tuple[Hashable, float] = (None, 0.0)

    async def predict(self, query: Query) -> list[Prediction]:
        if self._merge_requests:
            return await self._join_next_batch(query)
        # The trip to a thread costs as much as a small prediction, and a large one must not
        # hold up the event loop. Work like the last tells which this is.
        form, seconds_a_value = self._last_run
        if form == query.form and seconds_a_value * query.size < _INLINE_BUDGET_S:
            return self._run(query)
        return await asyncio.to_thread(self._run, query)

    def _run(self, query: Query) -> list[Prediction]:
        start = time.perf_counter()
        if query.kind == "covariance":
            matrices = np.asarray(query.items)
            predictions = self.predictor.from_covariances(matrices, reference=query.reference)
        else:
            predictions = self.predictor.from_samples(
                query.items,
                channels=query.channels,
                sample_rate=query.sample_rate,
                reference=query.reference,
            )
        self._last_run = query.form, (time.perf_counter() - start) / query.size
        return predictions

    async def _join_next_batch(self, query: Query) -> list[Prediction]:
        """No timer: a lone request leaves at once, and those that arrive meanwhile go together."""
        answer: asyncio.Future[list[Prediction]] = asyncio.get_running_loop().create_future()
        self._waiting.append((query, answer))
        if self._draining is None or self._draining.done():
            self._draining = asyncio.create_task(self._drain())
        return await answer

    async def _drain(self) -> None:
        while self._waiting:
            await self._answer(self._next_batch())

    def _next_batch(self) -> list[_Waiting]:
        form, room = self._waiting[0][0].form, _MERGED_ITEMS
        batch, rest = [], []
        for query, answer in self._waiting:
            if room > 0 and query.form == form:
                batch.append((query, answer))
                room -= len(query.items)
            else:
                rest.append((query, answer))
        self._waiting = rest
        return batch

    async def _answer(self, batch: list[_Waiting]) -> None:
        items = [item for query, _ in batch for item in query.items]
        merged = dataclasses.replace(batch[0][0], items=items)
        try:
            predictions = iter(await asyncio.to_thread(self._run, merged))
        except Exception as error:  # noqa: BLE001 - raised again in the request that caused it
            if len(batch) > 1:
                for waiting in batch:
                    await self._answer([waiting])
            elif not batch[0][1].cancelled():
                batch[0][1].set_exception(error)
            return
        for query, answer in batch:
            own = [dataclasses.replace(next(predictions), seq=i) for i in range(len(query.items))]
            if not answer.cancelled():
                answer.set_result(own)


class ModelCache:
    """The most recently used versions. They are immutable, so an entry never goes out of date."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._loads: OrderedDict[tuple[str, int], asyncio.Task[ServedModel]] = OrderedDict()

    async def get(self, ref: str) -> ServedModel:
        # Resolved afresh each time: another process may have moved an alias or deleted a version.
        key = self._registry.resolve(ref)
        load = self._loads.get(key)
        if load is None or (load.done() and load.exception()):
            load = self._loads[key] = asyncio.create_task(asyncio.to_thread(self._load, *key))
        self._loads.move_to_end(key)
        if len(self._loads) > _CACHED_MODELS:
            self._loads.popitem(last=False)
        return load.result() if load.done() else await asyncio.shield(load)

    def _load(self, name: str, version: int) -> ServedModel:
        return ServedModel(self._registry.load(f"{name}:{version}"))
