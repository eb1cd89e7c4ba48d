"""A calibration's score as its trials come in, and when more of them stop helping."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Mapping, Sequence

from rtspd.errors import RtspdError
from rtspd.registry.manifest import Scores
from rtspd.sessions.status import CurvePoint

_FIRST_AT, _EVERY = 4, 3
"""Trials of each class: before the first score, and between two."""
_JUDGED_FROM = 12
_LEAST_GAIN = 0.02


class LearningCurve:
    """Has the trials so far cross-validated by `score`, again and again, one run at a time."""

    def __init__(self, score: Callable[[], Awaitable[Scores]], points: list[CurvePoint]) -> None:
        self.points = points
        self._score = score
        self._due_at = _FIRST_AT
        self._run: asyncio.Task[None] | None = None

    def note(self, trials: Mapping[str, int]) -> None:
        """Start a run if enough trials have come since the last one, and that has ended."""
        fewest = min(trials.values())
        if fewest >= self._due_at and (self._run is None or self._run.done()):
            # A paradigm with hundreds of short trials is scored less often as it goes on.
            self._due_at = fewest + max(_EVERY, fewest // 6)
            self._run = asyncio.create_task(self._add_point(fewest))

    async def stop(self) -> None:
        if self._run is not None:
            self._run.cancel()
            await asyncio.wait([self._run])

    async def _add_point(self, trials: int) -> None:
        with contextlib.suppress(RtspdError):  # The final training says what is wrong.
            scores = await self._score()
            facts = scores.model_dump(include={"balanced_accuracy", "chance", "above_chance"})
            self.points.append(CurvePoint(trials=trials, **facts))


def advice_on(points: Sequence[CurvePoint]) -> str | None:
    """Says so if the score stays at chance, or the last third of the trials has not raised it."""
    if not points or (last := points[-1]).trials < _JUDGED_FROM:
        return None
    if not any(point.above_chance for point in points[-2:]):
        return "The score is still no better than chance. Check the electrodes before you go on."
    earlier = [point for point in points[:-2] if 3 * point.trials <= 2 * last.trials]
    if not earlier:
        return None
    # Each score is noisy, so two are averaged on either side.
    now, then = (
        sum(point.balanced_accuracy for point in pair) / len(pair)
        for pair in (points[-2:], earlier[-2:])
    )
    if now - then > _LEAST_GAIN:
        return None
    since = last.trials - earlier[-1].trials
    return f"The last {since} trials of each class have not raised the score. You can stop here."
