"""Headless Chromium that can reach this machine only, and pages that must log no error."""

import contextlib
import os
import shutil

import pytest

PATIENCE_MS = 90_000

_CONFINED = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextlib.contextmanager
def chromium():
    """The system's Chromium. Skips the test where there is none."""
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on PATH; install it, as .ci/run does")
    playwright.expect.set_options(timeout=PATIENCE_MS)
    # Chromium's sandbox refuses to run as root. Playwright passes --no-sandbox unless told not to.
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with playwright.sync_playwright() as driver:
        options = {"executable_path": program, "chromium_sandbox": not is_root, "args": _CONFINED}
        with contextlib.closing(driver.chromium.launch(**options)) as browser:
            yield browser


@contextlib.contextmanager
def visit(browser, url, *, expected=(), **options):
    """The page at `url`.

    Leaving the block fails on a script's exception, an alert, a request to anywhere else, or a
    console error that holds none of the `expected` texts.
    """
    faults = []

    def on_console(message):
        if message.type == "error" and not any(text in message.text for text in expected):
            faults.append(f"console: {message.text} at {message.location['url']}")

    def on_request(request):
        if not request.url.removeprefix("blob:").startswith(url):
            faults.append(f"request: {request.url}")

    def on_dialog(dialog):
        faults.append(f"alert: {dialog.message}")
        dialog.dismiss()

    options.setdefault("viewport", {"width": 1440, "height": 900})
    with contextlib.closing(browser.new_context(**options)) as context:
        page = context.new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", on_console)
        page.on("request", on_request)
        page.on("dialog", on_dialog)
        page.on("pageerror", lambda error: faults.append(f"exception: {error.stack}"))
        try:
            page.goto(url)
            yield page
        finally:
            assert faults == []
