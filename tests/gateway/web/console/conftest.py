"""One Chromium for all tests of a process, and a fresh tab for each."""

import contextlib
import shutil

import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

expect.set_options(timeout=30_000)

LAPTOP = {"width": 1366, "height": 768}
# An emulated graphics card takes more CPU than the pages do.
FLAGS = ["--disable-gpu", "--disable-software-rasterizer"]


@pytest_asyncio.fixture(scope="session", loop_scope="session")
async def window():
    """`await window(locale)`. Opening one takes more CPU than most tests, so each is kept."""
    async with async_playwright() as playwright:
        path, windows = shutil.which("chromium"), {}
        async with await playwright.chromium.launch(executable_path=path, args=FLAGS) as browser:

            async def of(locale):
                if locale not in windows:
                    windows[locale] = await browser.new_context(locale=locale, viewport=LAPTOP)
                    await windows[locale].new_page()  # a window closes with its last tab
                return windows[locale]

            yield of


@pytest.fixture
def browse(window):
    """`async with browse(url) as page`, in a test that runs on the session's event loop.

    Fails on a script error, a breach of the security policy, or a request to another host.
    """

    @contextlib.asynccontextmanager
    async def opened(url, viewport=LAPTOP, locale="en-GB"):
        complaints, own, context = [], url.partition("#")[0], await window(locale)
        async with await context.new_page() as page:
            # An earlier test's gateway may have had the same port.
            protocol = await context.new_cdp_session(page)
            kept = {"origin": own.rstrip("/"), "storageTypes": "cookies,local_storage"}
            await protocol.send("Storage.clearDataForOrigin", kept)
            await page.set_viewport_size(viewport)
            page.on("pageerror", complaints.append)
            page.on("console", lambda m: "Security Policy" in m.text and complaints.append(m.text))
            page.on("request", lambda r: r.url.startswith(own) or complaints.append(r.url))
            await page.goto(url)
            yield page
        assert complaints == []

    return opened
