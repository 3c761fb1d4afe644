import os
import shutil

import pytest
from playwright.sync_api import Error, sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def installed_browsers():
    for name in ("chromium", "chromium-browser", "google-chrome"):
        if path := shutil.which(name):
            yield {"executable_path": path}
    yield from ({"channel": "chrome"}, {"channel": "msedge"})


@pytest.fixture(scope="module")  # Playwright's event loop must be gone before other tests start their own
def browser():
    with sync_playwright() as playwright:
        for choice in installed_browsers():
            try:
                launched = playwright.chromium.launch(args=QUIET, **choice)
            except Error:
                continue
            yield launched
            launched.close()
            return
    (pytest.fail if os.environ.get("CI") else pytest.skip)("the browser tests need Chromium, Chrome or Edge")


@pytest.fixture
def visit(browser):
    """Opens a URL. The test fails if the page logs an error, or asks for anything but itself."""
    page, problems = browser.new_page(viewport={"width": 1100, "height": 800}), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))

    def open_page(url):
        def admit(route):
            if route.request.url.startswith(url):
                route.continue_()
            else:
                problems.append(f"asked for {route.request.url}")
                route.abort()

        page.route("**/*", admit)
        page.goto(url)
        return page

    yield open_page
    page.close()
    assert problems == []
