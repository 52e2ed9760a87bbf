"""Headless Chromium for the tests of pages. Without it they fail, so that no page goes unchecked."""

import itertools
import os
import shutil

import pytest

_NAMES = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
# Playwright itself turns off updates and other background traffic. A new process for each page would be slow.
_FLAGS = ["--disable-gpu", "--disable-quic", "--process-per-site", "--renderer-process-limit=1"]
_VISITS = itertools.count()
MISSING = (
    "these tests need Chromium: install it (on Debian, sudo apt-get install chromium), "
    "or set CHROMIUM to the path of Chromium or Chrome"
)


def find_chromium():
    names = [os.environ["CHROMIUM"]] if os.environ.get("CHROMIUM") else _NAMES
    return next(filter(None, map(shutil.which, names)), None)


def launch(playwright):
    return playwright.chromium.launch(executable_path=find_chromium(), args=_FLAGS)


@pytest.fixture(scope="module")
def chromium():
    """For one module only, since Playwright occupies the thread's event loop, which Dask's tests need."""
    from playwright.sync_api import sync_playwright

    if not find_chromium():
        pytest.fail(MISSING, pytrace=False)
    with sync_playwright() as playwright, launch(playwright) as browser:
        yield browser.new_context(viewport={"width": 1366, "height": 768}, offline=True).new_page()


@pytest.fixture
def visit(chromium):
    """Opens a file. The test fails if a page logs an error or a warning, opens a dialog, or asks for another file."""
    faults, addresses = [], set()
    listeners = {
        "console": lambda message: message.type in ("error", "warning") and faults.append(message.text),
        "pageerror": lambda error: faults.append(str(error)),
        "dialog": lambda dialog: (faults.append(f"a dialog: {dialog.message}"), dialog.dismiss()),
        "request": lambda request: request.url in addresses or faults.append(f"a request for {request.url[:80]}"),
    }

    def open_file(path, fragment=""):
        addresses.add(address := f"{path.resolve().as_uri()}?{next(_VISITS)}")  # so that it is always loaded anew
        chromium.goto(address + fragment)
        return chromium

    for event, listener in listeners.items():
        chromium.on(event, listener)
    yield open_file
    for event, listener in listeners.items():
        chromium.remove_listener(event, listener)
    assert not faults
