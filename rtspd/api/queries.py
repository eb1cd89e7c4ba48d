"""From the arrays in a request to predictions, for both the /v1 and the /v2 route."""

import asyncio
import re
from collections.abc import Sequence

from rtspd.api.inference import Kind, Query, ServedModel
from rtspd.api.problems import TooLargeError
from rtspd.api.schemas.predictions import PredictOptions
from rtspd.api.service import AppState
from rtspd.api.settings import Limits
from rtspd.arrays import Array
from rtspd.engine.prediction import Prediction
from rtspd.errors import ChannelError, ConflictError, InputError
from rtspd.registry.model import Model
from rtspd.sessions.session import Session


def is_batch(served: ServedModel, kind: Kind, axes: int) -> bool:
    """Whether an array with this many axes holds several inputs rather than one."""
    one = 2 if kind == "samples" else len(matrix_shape(served))
    if axes not in (one, one + 1) and not (kind == "covariance" and axes == 4):
        shape = "(time, channels)" if kind == "samples" else str(matrix_shape(served))
        raise InputError(
            f"'{kind}' has {axes} {'axis' if axes == 1 else 'axes'}. Send one of shape {shape}, "
            "or a list of them."
        )
    return axes > one


def matrix_shape(served: ServedModel) -> tuple[int, ...]:
    """(n, n), or (bands, n, n) for a model with several bands."""
    shape = tuple(served.predictor.matrix_shape)
    return shape[-2:] if shape[:-2] == (1,) else shape


async def predict(
    service: AppState,
    served: ServedModel,
    kind: Kind,
    items: Sequence[Array],
    options: PredictOptions,
) -> list[Prediction]:
    limits = service.settings.limits
    check_batch(len(items), limits)
    if kind == "samples":
        for window in items:
            check_samples(window, limits)
    elif options.channels or options.sample_rate:
        raise InputError(
            "'channels' and 'sample_rate' describe samples. Give a covariance matrix in the "
            f"order of the model's channels: {', '.join(served.model.channels)}."
        )
    reference = None
    if options.session is not None:
        session = service.manager.get(options.session)
        reference = await _reference_of(session, served.model, options.channels)
    channels = None if options.channels is None else tuple(options.channels)
    try:
        return await served.predict(Query(kind, items, channels, options.sample_rate, reference))
    except ChannelError as error:  # This request has no mapping, only the labels themselves.
        cause = re.sub(r"\. [^.]*--(?s:.*)", ".", str(error))
        raise ChannelError(f"{cause} Give each column's site in 'channels'.") from None


def check_batch(size: int, limits: Limits) -> None:
    if size > limits.batch:
        raise TooLargeError(f"A batch of {size} is over limits.batch, {limits.batch}. Split it.")


def check_samples(samples: Array, limits: Limits) -> None:
    if samples.ndim != 2 or samples.dtype.kind == "c":
        raise InputError("'samples' must be real numbers, one row a sample: (time, channels).")
    length, channels = samples.shape
    if channels > limits.channels:
        raise TooLargeError(
            f"{channels} channels are over limits.channels, {limits.channels}. "
            "Samples go one row a sample, (time, channels): are these transposed?"
        )
    if length > limits.window_samples:
        raise TooLargeError(
            f"{length} samples at once are over limits.window_samples, {limits.window_samples}. "
            "Send fewer at a time."
        )


async def _reference_of(session: Session, model: Model, channels: Sequence[str] | None) -> Array:
    live = session.model
    if live is None or not live.blueprint.centres_like(model.blueprint):
        has = "no model" if live is None else f"{live.ref}, which has other channels or features"
        raise ConflictError(
            f"The reference of session '{session.id}' does not fit {model.ref}: it decodes with "
            f"{has}. Ask the session's own model, or leave 'session' out."
        )
    # One model may fit itself to the session's cap in one way, and to the request's in another.
    asked = await asyncio.to_thread(model.for_cap, channels or model.channels, model.sample_rate)
    if asked is not model and (used := list(session.status().channels)) != asked.channels:
        raise ConflictError(
            f"The reference of session '{session.id}' is for the sites {', '.join(used)}. Send "
            "samples of those, with their labels in 'channels', or leave 'session' out."
        )
    return await session.reference()
