import base64
import json
import re
import socket

import httpx
import pytest
from websockets.exceptions import InvalidStatus


@pytest.fixture(scope="module")
def stranger(service):
    with httpx.Client(base_url=service.url, timeout=60, trust_env=False) as client:
        yield client


def refusal_of(service, **options):
    with pytest.raises(InvalidStatus) as refused:
        service.socket("/v1/sessions/nobody/ws", **options)
    return refused.value.response.status_code


def test_every_route_but_the_probes_needs_the_token(stranger):
    open_paths = set()
    for path, operations in stranger.get("/openapi.json").json()["paths"].items():
        for method in operations:
            response = stranger.request(method, re.sub(r"{\w+}", "x", path))
            if response.status_code != 401:
                open_paths.add(path)
    assert open_paths == {"/health/live", "/health/ready", "/v2/health/live", "/v2/health/ready"}


@pytest.mark.parametrize("header", [b"Bearer wrong", b"Bearer", b"Basic eDp5", b"Bearer \xe9"])
def test_a_wrong_token_is_challenged(stranger, header):
    response = stranger.get("/v1/models", headers={b"Authorization": header})
    assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")


def test_a_browser_sends_the_token_as_a_subprotocol_and_no_log_shows_it(service):
    token = service.http.headers["authorization"].removeprefix("Bearer ")
    encoded = base64.urlsafe_b64encode(token.encode()).decode().rstrip("=")

    def browser(secret):
        return {"additional_headers": {}, "subprotocols": ["rtspd", f"rtspd.bearer.{secret}"]}

    assert refusal_of(service, additional_headers={}) == 401
    assert refusal_of(service, **browser("d3Jvbmc")) == 401
    with (
        service.session(model="alice:1") as session,
        service.socket(f"{session}/ws", **browser(encoded), origin=service.url) as socket,
    ):
        assert socket.subprotocol == "rtspd"
    log = (service.folder / "stderr.log").read_text()
    assert token not in log
    assert encoded not in log


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1234"}, 200),
        ({"Host": "[::1]:1234"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "127.0.0.1.example"}, 403),
        ({"Host": "rebound.example@localhost"}, 403),
        ({"Host": "localhost:1234", "Origin": "http://localhost:1234"}, 200),
        ({"Host": "localhost:1234", "Origin": "http://localhost:3000"}, 403),
        ({"Origin": "https://page.example"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_foreign_hosts_and_origins_are_refused(service, headers, status):
    response = service.http.get("/v1/service", headers=headers)
    assert response.status_code == status
    assert "access-control-allow-origin" not in response.headers


def test_a_foreign_page_cannot_open_a_socket(service):
    assert refusal_of(service, origin="https://page.example") == 403


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ('{"modle": "alice"}', 422, "did you mean 'model'"),
        ('{"model": "\\ud800"}', 400, "not valid JSON"),
        ('{"model": "alice", "stale_after_s": NaN}', 422, "stale_after_s"),
        ('{"gate": ' + '{"a":' * 40 + "1" + "}" * 41, 400, "nested more than 32"),
        (json.dumps({"model": "x" * 2**20}), 413, "1 MiB"),
    ],
    ids=["misspelt", "not Unicode", "NaN", "deep", "large"],
)
def test_a_bad_body_is_refused_by_its_cause(service, body, status, cause):
    assert cause in service.json("POST", "/v1/sessions", status, content=body)["detail"]


def test_endless_headers_are_cut_off(service):
    with socket.create_connection(("127.0.0.1", service.http.base_url.port), 60) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nX: ".ljust(2**16 + 1, b"x"))
        assert connection.recv(4096).startswith(b"HTTP/1.1 431")


@pytest.mark.parametrize(("size", "status"), [(60_000, b"200"), (100 * 1024, b"431")])
def test_a_head_that_arrives_whole_has_the_same_limit(service, size, status):
    head = b"GET /health/live HTTP/1.1\r\nHost: localhost\r\nX: " + b"x" * size + b"\r\n\r\n"
    with socket.create_connection(("127.0.0.1", service.http.base_url.port), 60) as connection:
        connection.sendall(head)
        assert connection.recv(4096).split()[1] == status


def test_unknown_routes_and_methods_get_problems(service):
    assert service.json("GET", "/v1/nothing", 404)["code"] == "not_found"
    assert service.json("PUT", "/v1/sessions", 405)["code"] == "method_not_allowed"
    assert list(service.json("GET", "/v2/nothing", 404)) == ["error"]


@pytest.mark.parametrize("page", ["/", "/docs"])
def test_pages_need_no_token_and_load_nothing_from_outside(stranger, page):
    response = stranger.get(page)
    assert "default-src 'none'; script-src 'self';" in response.headers["content-security-policy"]
    for link in re.findall(r'(?:src|href)="(?!data:|#)([^"]+)"', response.text):
        assert "//" not in link
        assert stranger.get(response.url.join(link)).status_code == 200
