"""Pages in headless Chromium. With SCREENSHOTS set to a folder, each view is saved."""

import os
import re
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests import needs

SIZES = {"desktop": {"width": 1280, "height": 900}, "phone": {"width": 360, "height": 740}}
AT_BOTH_WIDTHS = pytest.mark.parametrize("size", SIZES)
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=needs.program("chromium"))


@contextmanager
def opened(browser, url, size, name, **options):
    """Fails on a script error, a request to anywhere else, or a page wider than the screen."""
    options = {"has_touch": size == "phone", "timezone_id": "Asia/Tokyo"} | options
    page, problems = browser.new_page(viewport=SIZES[size], **options), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda line: "Security Policy" in line.text and problems.append(line.text))
    page.on("request", lambda sent: sent.url.startswith(url) or problems.append(sent.url))
    page.set_default_timeout(60_000)
    page.goto(url)
    yield page
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}-{size}.png"), full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= SIZES[size]["width"]
    page.close()
    assert not problems


def assert_plainly_written(page):
    """No raw markup, ISO stamp or programmer's word for nothing shows."""
    text = page.inner_text("body")
    assert not re.findall(r"`|\d-?\d\dT\d\d|\b(?:NaN|null|undefined|Infinity|false)\b", text)
