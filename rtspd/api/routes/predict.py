"""Prediction from a window or a batch, with no session."""

from typing import Any

from fastapi import APIRouter, Request, Response

from rtspd.api import queries
from rtspd.api.bodies import (
    MIB,
    axes_of,
    check_depth,
    is_npy,
    json_response,
    parse_npy,
    parse_object,
    read_body,
    to_array,
)
from rtspd.api.inference import Kind
from rtspd.api.openapi import body_of, query_of
from rtspd.api.schemas.predictions import Prediction, PredictOptions, PredictQuery, PredictRequest
from rtspd.api.service import Ref, service_of
from rtspd.errors import InputError
from rtspd.settings import validate

router = APIRouter(tags=["prediction"])

_KINDS: tuple[Kind, ...] = ("samples", "covariance")
_NO_QUERY = PredictQuery()


@router.post(
    "/v1/models/{ref}/predict",
    response_model=Prediction | list[Prediction],
    openapi_extra=body_of(PredictRequest, npy=True) | query_of(PredictQuery),
)
async def predict(ref: Ref, request: Request) -> Response:
    """One input gives a prediction, and a list of inputs a list.

    A `.npy` body holds the array alone, and the other fields go in the query.
    """
    service = await service_of(request)
    limits = service.settings.limits
    body = await read_body(request, int(limits.body_mb * MIB), "of limits.body_mb")
    served = await service.models.get(ref)
    query = _query(request)
    options: PredictOptions = query
    if is_npy(body):
        array = parse_npy(body)
        kind, batch = query.kind, queries.is_batch(served, query.kind, array.ndim)
        queries.check_batch(len(array) if batch else 1, limits)
        items = list(array) if batch else [array]
    else:
        kind, values, options = _fields(parse_object(body), query)
        batch = queries.is_batch(served, kind, axes_of(values))
        queries.check_batch(len(values) if batch else 1, limits)
        if batch and kind == "covariance":
            items = list(to_array(values, kind))
        else:  # Windows may differ in length.
            items = [to_array(item, kind) for item in (values if batch else [values])]
    predictions = await queries.predict(service, served, kind, items, options)
    return json_response(predictions if batch else predictions[0])


def _query(request: Request) -> PredictQuery:
    if not request.scope["query_string"]:
        return _NO_QUERY
    fields: dict[str, Any] = dict(request.query_params)
    if labels := request.query_params.getlist("channels"):
        fields["channels"] = labels[0].split(",") if len(labels) == 1 else labels
    return validate(PredictQuery, fields, "query")


def _fields(document: dict[str, Any], query: PredictQuery) -> tuple[Kind, Any, PredictOptions]:
    given = {kind: values for kind in _KINDS if (values := document.pop(kind, None)) is not None}
    if len(given) != 1:
        raise InputError("Give either 'samples', as (time, channels), or 'covariance'.")
    [(kind, values)] = given.items()
    if not document:
        return kind, values, query
    fields = query.model_dump(exclude={"kind"}) | check_depth(document)
    return kind, values, validate(PredictOptions, fields, "request")
