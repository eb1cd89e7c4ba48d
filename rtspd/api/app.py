"""The ASGI application: the routes inside their guards."""

from fastapi import FastAPI
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware

from rtspd.api.guard import OriginGuard, TokenGuard, is_loopback
from rtspd.api.metrics import RequestObserver
from rtspd.api.openapi import DESCRIPTION, complete_openapi
from rtspd.api.pages import page_routes
from rtspd.api.problems import answer_errors_as_problems
from rtspd.api.routes import (
    adaptation,
    files,
    jobs,
    live,
    models,
    open_inference,
    operations,
    predict,
    sessions,
)
from rtspd.api.service import Service
from rtspd.api.stopping import StopNotice
from rtspd.version import __version__

# Routes are tried in order, so those where speed counts come first.
_MODULES = (predict, live, open_inference, sessions, adaptation, models, jobs, files, operations)
_PROBES = ("/health/live", "/health/ready", "/v2/health/live", "/v2/health/ready")


def create_app(service: Service) -> FastAPI:
    pages = page_routes()
    public = [*_PROBES, "/openapi.json", *(page.path for page in pages)]
    app = FastAPI(
        title="rtspd",
        version=__version__,
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        middleware=_middleware(service, public),
    )
    app.state.service = service
    for module in _MODULES:
        app.include_router(module.router)
    app.router.routes.extend(pages)
    answer_errors_as_problems(app)
    complete_openapi(app, public)
    return app


def _middleware(service: Service, public: list[str]) -> list[Middleware]:
    """Outermost first. CORS comes before the token, which a preflight request never carries."""
    settings = service.settings
    # Beyond loopback the service's names are unknown, and the token stands guard instead.
    any_host = not (is_loopback(settings.host) or settings.allowed_hosts)
    hosts = None if any_host else settings.allowed_hosts
    stack = [
        Middleware(RequestObserver, metrics=service.metrics),
        Middleware(OriginGuard, hosts=hosts, origins=settings.cors_origins),
    ]
    if origins := settings.cors_origins:
        stack.append(
            Middleware(
                CORSMiddleware,
                allow_origins=origins,
                allow_methods=["*"],
                allow_headers=["*"],
                expose_headers=["Location", "Content-Disposition"],
            )
        )
    if settings.token:
        stack.append(Middleware(TokenGuard, token=settings.token.get_secret_value(), public=public))
    return [*stack, Middleware(StopNotice)]
