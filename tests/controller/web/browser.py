import contextlib
import shutil

from playwright.sync_api import expect, sync_playwright

from meshtune_agent.programs import find_program

SOON_MS = 60_000


def launch(playwright):
    program = shutil.which("chromium-headless-shell") or find_program("chromium")
    return playwright.chromium.launch(executable_path=program)


@contextlib.contextmanager
def chromium():
    expect.set_options(timeout=SOON_MS)
    with sync_playwright() as playwright:
        browser = launch(playwright)
        yield browser.new_context()
        browser.close()


@contextlib.contextmanager
def opened(browser, url, width=1280, failing_requests=False):
    """The page, which must get by with no error and with nothing from any other address."""
    origin, faults = "/".join(url.split("/")[:3]), []
    with browser.new_page() as page:
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", faults.append)
        if not failing_requests:
            page.on(
                "console", lambda note: note.type in ("error", "warning") and faults.append(note)
            )
        page.on("request", lambda request: request.url.startswith(origin) or faults.append(request))
        page.goto(url)
        page.wait_for_selector("[data-state=live], [data-state=past]")
        yield page
        assert faults == []
