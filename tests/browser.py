"""A real Chromium, the one on PATH. Import both fixtures into a test module to use `page`."""

import shutil

import pytest

PATIENCE_MS = 60_000
OFFLINE_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@pytest.fixture(scope="module")
def chromium():
    """Not for the whole session: while Playwright is up, its thread can start no other event loop."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("needs Chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=OFFLINE_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def page(chromium):
    """A tab that fails its test on a script error, or on a request that leaves loopback."""
    tab = chromium.new_page(viewport={"width": 1280, "height": 760})
    tab.set_default_timeout(PATIENCE_MS)
    faults, addresses = [], []
    tab.on("pageerror", lambda error: faults.append(error.stack))
    tab.on("request", lambda request: addresses.append(request.url))
    yield tab
    tab.context.close()
    assert faults == []
    assert [address for address in addresses if not address.startswith("http://127.0.0.1:")] == []
