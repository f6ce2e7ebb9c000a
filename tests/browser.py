"""Opens a page in headless Chromium."""

import html
import os
import re
import shutil
from urllib.parse import unquote

import pytest

WIDTHS = (1280, 390)


def broken_links(path):
    """The links, those in pictures included, that lead to no file or not to exactly one anchor."""
    broken = set()
    for link in set(re.findall(r'<a [^>]*href="(.*?)"', path.read_text(encoding="utf-8"))):
        if link.startswith(("https://", "http://")):
            continue

        file, _, anchor = map(unquote, html.unescape(link).partition("#"))
        target = path.parent / file if file else path
        resolves = target.exists()
        if resolves and anchor:
            resolves = target.read_text(encoding="utf-8").count(f' id="{anchor}"') == 1
        if not resolves:
            broken.add(link)
    return broken


def check_page(path, images):
    """At desktop and phone widths: no error, broken image, outside request or sideways scroll."""
    from playwright.sync_api import sync_playwright

    assert broken_links(path) == set()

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
        browser.close()
