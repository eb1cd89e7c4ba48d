"""What a browser loads: the dashboard and the API reference. Nothing comes from outside."""

from importlib import resources
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse
from starlette.routing import Route

_HERE = Path(__file__).parent
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
# The browser then refuses to parse any string as HTML, so a name cannot become markup by mistake.
_DASHBOARD_POLICY = f"{_POLICY}; require-trusted-types-for 'script'; trusted-types 'none'"
# Swagger UI styles its elements inline.
_REFERENCE_POLICY = _POLICY.replace("style-src 'self'", "style-src 'self' 'unsafe-inline'")
# Not left to `mimetypes`: on Windows it asks the system, which may call a script plain text.
_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".ico": "image/x-icon",
    ".js": "text/javascript",
    ".json": "application/json",
    ".png": "image/png",
    ".svg": "image/svg+xml",
    ".woff2": "font/woff2",
}


def page_routes() -> list[Route]:
    """One route for each file, so that no part of a request ever becomes a path."""
    swagger = Path(str(resources.files("fastapi_offline"))) / "static"
    dashboard = {"/": _HERE / "static" / "index.html", **_files(_HERE / "static", "/")}
    reference = {
        "/docs": _HERE / "reference" / "index.html",
        **_files(_HERE / "reference", "/docs/"),
        **_files(swagger, "/docs/"),
    }
    return [
        *(_route(url, file, _DASHBOARD_POLICY) for url, file in dashboard.items()),
        *(_route(url, file, _REFERENCE_POLICY) for url, file in reference.items()),
    ]


def _files(folder: Path, prefix: str) -> dict[str, Path]:
    files = (file for file in sorted(folder.rglob("*")) if file.suffix in _TYPES)
    return {prefix + file.relative_to(folder).as_posix(): file for file in files}


def _route(url: str, file: Path, policy: str) -> Route:
    headers = {"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer"}

    async def serve(request: Request) -> FileResponse:
        return FileResponse(file, headers=headers, media_type=_TYPES[file.suffix])

    return Route(url, serve, include_in_schema=False)
