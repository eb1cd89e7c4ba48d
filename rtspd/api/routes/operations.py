"""Probes, metrics and the service's own facts."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest

from rtspd.api.guard import is_anonymous
from rtspd.api.openapi import problem_response
from rtspd.api.problems import refusal
from rtspd.api.schemas.models import Health, ServiceInfo
from rtspd.api.service import TheService
from rtspd.version import __version__

router = APIRouter(tags=["operations"])


@router.head("/health/live", include_in_schema=False)
@router.get("/health/live")
async def live() -> Health:
    """The service answers."""
    return Health()


@router.head("/health/ready", response_model=Health, include_in_schema=False)
@router.get("/health/ready", response_model=Health, responses={503: problem_response("Not ready")})
async def ready(request: Request, service: TheService) -> Health | Response:
    """Every session is running. If not, `detail` says what each one lacks."""
    if not (problems := service.manager.problems()):
        return Health()
    if is_anonymous(request.scope):
        problems = ["A session is not running. Send the token to learn why."]
    return refusal(request.scope["path"], 503, "not_ready", " ".join(problems))


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(service: TheService) -> Response:
    """Prometheus's text format."""
    text = generate_latest(service.metrics.registry)
    return Response(text, media_type="text/plain; version=0.0.4")


@router.get("/v1/service")
async def describe_service(service: TheService) -> ServiceInfo:
    """The release, the reach of LSL, and the limits in force."""
    return ServiceInfo(version=__version__, lsl=service.lsl.summary, limits=service.settings.limits)
