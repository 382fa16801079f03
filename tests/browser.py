"""Debian's Chromium, driven by Playwright."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

CHROMIUM = shutil.which("chromium")
# Every other name fails to resolve, so not even the browser's own requests can leave the machine.
ONLY_LOOPBACK = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
NO_EMULATED_GPU = ["--disable-gpu", "--disable-software-rasterizer"]


@contextmanager
def chromium():
    """Playwright's event loop would stop Django's queries in other tests, so it must last for only one."""
    if not CHROMIUM:
        pytest.skip("needs chromium on PATH")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=ONLY_LOOPBACK + NO_EMULATED_GPU)
