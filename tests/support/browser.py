"""Debian's Chromium, driven by playwright, and watched for errors and outside requests."""

import pytest

from support.processes import need_program

DESKTOP = {"width": 1280, "height": 800}
PHONE = {"width": 375, "height": 740}


@pytest.fixture(scope="module")
def chromium():
    program = need_program("chromium", "chromium")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        # No name resolves, so neither a page nor the browser itself can reach beyond this machine.
        rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=program, args=[rules])


@pytest.fixture
def page(chromium):
    """Fails its test for whatever is left in `page.complaints`."""
    context = chromium.new_context(viewport=DESKTOP, timezone_id="Pacific/Auckland")
    context.set_default_timeout(60_000)
    page = context.new_page()
    page.complaints = complaints = []

    def watch(request):
        if not request.url.startswith("http://127.0.0.1:"):
            complaints.append(f"outside request: {request.url}")

    page.on("request", watch)
    page.on("console", lambda line: line.type in ("error", "warning") and complaints.append(line.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    yield page
    assert not complaints
    context.close()
