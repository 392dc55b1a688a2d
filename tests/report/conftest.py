import shutil
from contextlib import ExitStack

import pytest

FLAGS = ["--disable-background-networking", "--enable-unsafe-swiftshader"]  # WebGL without a GPU


@pytest.fixture(scope="module")
def open_page(tmp_path_factory):
    """Opens HTML from a file, in the browser on the PATH. It must raise no error and fetch nothing."""
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found:
        pytest.skip("needs Chromium or Chrome on the PATH")
    playwright, faults = pytest.importorskip("playwright.sync_api"), []

    def opened(html, **context):
        (file := tmp_path_factory.mktemp("page") / "page.html").write_text(html, "utf-8")
        page = browser.new_page(viewport={"width": 900, "height": 900}, **context)
        page.set_default_timeout(60_000)
        page.on("pageerror", faults.append)
        page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))
        page.goto(file.as_uri())
        return page

    with ExitStack() as stack:
        driver = stack.enter_context(playwright.sync_playwright())
        browser = stack.enter_context(driver.chromium.launch(executable_path=found, args=FLAGS))
        yield opened
    assert not faults
