"""A dry run of connecting a model to a source, to show before a session starts."""

from collections.abc import Sequence

from rtspd.api.schemas.models import Match, MatchRequest
from rtspd.engine.channels import ChannelSettings, doubts_about, match_channels, relabel
from rtspd.errors import ChannelError, InputError
from rtspd.io.lsl.discovery import Sighting, select
from rtspd.io.lsl.streams import StreamDescription
from rtspd.registry.model import Model
from rtspd.sessions.spec import PushedInput


def match_source(model: Model, request: MatchRequest, in_sight: list[StreamDescription]) -> Match:
    stream, settings = None, request.channels
    if request.stream is None:
        pushed = request.pushed or PushedInput()
        labels = pushed.channels or list(settings.labels or model.channels)
        rate, source = pushed.sample_rate, "The pushed input"
    else:
        sightings = [Sighting(description, None) for description in in_sight]
        stream = select(sightings, request.stream, "signal").description
        labels = stream.channels or _stand_ins(model, stream.channel_count)
        rate, source = stream.sample_rate, f"Stream '{stream.name}'"
    try:
        changes = {"channels": settings.model_dump(), "device": "cpu"}
        decoder = model.stream(labels, rate, settings=changes, source=source)
        problem, notes, wanted = None, decoder.report()["notes"], decoder.blueprint.channels
    except InputError as error:
        problem, notes, wanted = str(error), [], _wanted(model, labels, rate, settings)
    doubts = [] if problem else doubts_about(labels, relabel(labels, settings))
    shown = [label or f"channel {number}" for number, label in enumerate(labels, 1)]
    places = {site: _place(site, labels, settings) for site in wanted}
    return Match(
        model=model.ref,
        fits=problem is None,
        problem=problem,
        channels={site: None if at is None else shown[at] for site, at in places.items()},
        unused=[label for at, label in enumerate(shown) if at not in places.values()],
        notes=[note for note in notes if note not in doubts],
        warnings=doubts,
        stream=stream,
    )


def _stand_ins(model: Model, count: int) -> list[str]:
    """For channels with no labels, as in a session. Only a model with a layout can use those."""
    return [f"#{number + 1}" if model.paradigm.selects else "" for number in range(count)]


def _wanted(
    model: Model, labels: Sequence[str], rate: float | None, settings: ChannelSettings
) -> tuple[str, ...]:
    """The channels that the model needs. One that fits itself to a cap, and cannot, names none."""
    try:
        return model.blueprint.for_cap(labels, rate, settings, "The stream").channels
    except InputError:
        return ()


def _place(wanted: str, labels: Sequence[str], settings: ChannelSettings) -> int | None:
    try:
        return match_channels([wanted], labels, settings)[0]
    except ChannelError:
        return None
