"""Headless Chromium, for the tests of the viewer."""

import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        # On Ubuntu, `chromium` is a snap or nothing, and Playwright brings its own.
        is_ubuntu = re.search(r"^ID=ubuntu", Path("/etc/os-release").read_text(), re.MULTILINE)
        path = None if is_ubuntu else shutil.which("chromium")
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """Fails the test if a script throws, or the page breaks its own content policy."""
    faults = []
    with browser.new_context(timezone_id="Asia/Kolkata") as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("console", lambda line: "Policy" in line.text and faults.append(line.text))
        yield page
    assert faults == []
