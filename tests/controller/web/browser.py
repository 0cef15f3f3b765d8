import contextlib

from playwright.sync_api import sync_playwright

from meshtune_agent.programs import find_program


@contextlib.contextmanager
def opened(url, width=1280):
    """The page, which must get by with no error and with nothing from any other address."""
    origin, faults = "/".join(url.split("/")[:3]), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_program("chromium"))
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.on("pageerror", faults.append)
        page.on("console", lambda note: note.type in ("error", "warning") and faults.append(note))
        page.on("request", lambda request: request.url.startswith(origin) or faults.append(request))
        page.goto(url)
        page.wait_for_selector("[data-state=live], [data-state=past]")
        yield page
        assert faults == []
        browser.close()
