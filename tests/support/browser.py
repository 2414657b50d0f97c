"""Headless Chromium, driven by Playwright. The browser is the one on PATH; none is downloaded."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from playwright.sync_api import Browser

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)

needs_chromium = pytest.mark.skipif(
    CHROMIUM is None and not os.environ.get("CI"), reason="chromium is not on PATH"
)


@contextlib.contextmanager
def chromium(*flags: str, **options: Any) -> Iterator["Browser"]:
    """`options` go to Playwright's `launch`. It runs an event loop in this thread until the block ends,
    so `asyncio.run` can't be called there meanwhile: keep a fixture's scope to one module."""
    from playwright.sync_api import sync_playwright

    if CHROMIUM is None:
        raise RuntimeError("chromium is not on PATH; install it, as with `apt-get install chromium`")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*QUIET, *flags], **options)
        try:
            yield browser
        finally:
            browser.close()
