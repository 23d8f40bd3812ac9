"""The built book, and a browser to open it in.

HALMDP_BOOK names the ``--out`` folder of an existing build. Without it, the stored outputs are
rendered. With HALMDP_REQUIRE_BROWSER set, a missing Chromium is a failure instead of a skip.

Mark a test that uses these ``xdist_group("browser")``, so that only one worker builds the book.
"""

import os
import shutil
import sys
from pathlib import Path

import kernels
import pytest
from jupyter_client.provisioning import local_provisioner

if sys.platform == "linux":  # elsewhere it is not safe to fork
    local_provisioner.launch_kernel = kernels.launch


@pytest.fixture(scope="session")
def chromium():
    found = map(shutil.which, ["google-chrome", "chromium", "chromium-browser"])
    if program := next(filter(None, found), None):
        return program
    stop = pytest.fail if os.environ.get("HALMDP_REQUIRE_BROWSER") else pytest.skip
    stop("Chromium is not on PATH, so the rendered book cannot be checked")


@pytest.fixture(scope="session")
def site(chromium, tmp_path_factory):
    """The folder of pages. The notebooks that they show are beside it, in ``executed``."""
    from halmdp.book.build import build

    if existing := os.environ.get("HALMDP_BOOK"):
        return Path(existing).resolve() / "html"
    return build(tmp_path_factory.mktemp("book"), stored=True).parent


@pytest.fixture(scope="module")
def browser(chromium, site):
    # Not for the session: Playwright holds the thread's event loop, which kernel clients need too.
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@pytest.fixture(scope="module")
def tab(browser):
    """One for many tests, since a new tab costs more than a page."""
    return browser.new_page()


@pytest.fixture
def own_tab(browser):
    """For a test that listens to its tab, or stops its clock."""
    with browser.new_context() as context:
        yield context.new_page()
