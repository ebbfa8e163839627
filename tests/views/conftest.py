import os
import shutil

import pytest
from ward_runs import PATIENCE_S

QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="the pages are not tested: no Playwright")
    path = os.environ.get("FLOWRADAR_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("the pages are not tested: no chromium on the PATH or in FLOWRADAR_CHROMIUM")
    playwright.expect.set_options(timeout=1000 * PATIENCE_S)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET.split())


@pytest.fixture
def visit(browser):
    """Opens a page, and fails the test if it logs an error or asks for anything beyond its own address."""
    faults, contexts = [], []

    def open_page(url, width=1200, may_lose_server=False):
        def log(message):
            if message.type in ("error", "warning") and not (may_lose_server and "net::ERR_" in message.text):
                faults.append(message.text)

        contexts.append(browser.new_context(viewport={"width": width, "height": 800}))
        page = contexts[-1].new_page()
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("console", log)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda request: request.url.startswith((url, "data:")) or faults.append(request.url))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
