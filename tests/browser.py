"""Opens a page in headless Chromium."""

import os
import shutil
from pathlib import Path

import pytest

WIDTHS = (1280, 390)


def check_page(path, images):
    """At desktop and phone widths: no error, broken image, outside request or sideways scroll."""
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ["google-chrome", "chromium"])), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, chromium_sandbox=os.geteuid() != 0
        )
        for width in WIDTHS:
            page = browser.new_page(viewport={"width": width, "height": 900}, offline=True)
            trouble, requests = [], []
            for event in ("pageerror", "console", "dialog", "requestfailed"):
                page.on(event, lambda detail, found=trouble: found.append(detail))
            page.on("request", lambda request, found=requests: found.append(request.url))
            page.goto(path.as_uri())
            page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
            sizes = page.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert len(sizes) >= images
            assert all(sizes)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert trouble == []
            assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
        for link in page.evaluate("[...document.links].map(a => decodeURIComponent(a.pathname))"):
            assert Path(link).exists()
        browser.close()
