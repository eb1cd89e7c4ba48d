"""The messages of the Open Inference Protocol, also known as KServe V2."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from rtspd.api.schemas.base import Answer

Parameters = dict[str, bool | int | float | str | None]


class InputTensor(BaseModel):
    name: Literal["samples", "covariance"]
    shape: Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1, max_length=4)]
    datatype: Literal["FP64", "FP32", "FP16", "INT64", "INT32", "INT16"]
    parameters: Parameters | None = None
    data: list[Any] | None = Field(None, description="Flat and row-major, or nested.")


class RequestedOutput(BaseModel):
    name: Literal["probabilities", "label", "status", "reason"]
    parameters: Parameters | None = None


class InferRequest(BaseModel):
    id: Annotated[str, Field(max_length=256)] | None = None
    parameters: Parameters | None = Field(
        None, description="`channels` (comma-separated), `sample_rate` and `session` are used."
    )
    inputs: Annotated[list[InputTensor], Field(min_length=1, max_length=1)]
    outputs: Annotated[list[RequestedOutput], Field(max_length=4)] | None = None


class TensorMetadata(Answer):
    name: str
    datatype: str
    shape: list[int]


class OutputTensor(TensorMetadata):
    parameters: Parameters = Field(default_factory=dict)
    data: list[float | str | None] = Field(default_factory=list)


class InferResponse(Answer):
    model_name: str
    model_version: str
    id: str = ""
    parameters: Parameters
    """`classes` names the columns of `probabilities`, comma-separated."""
    outputs: list[OutputTensor]


class ModelMetadata(Answer):
    name: str
    versions: list[str]
    platform: str
    inputs: list[TensorMetadata]
    """Give one of them."""
    outputs: list[TensorMetadata]


class ModelReady(Answer):
    name: str
    ready: bool


class ServerMetadata(Answer):
    name: str
    version: str
    extensions: list[str]


class ServerLive(Answer):
    live: bool


class ServerReady(Answer):
    ready: bool


class InferenceError(Answer):
    error: str
