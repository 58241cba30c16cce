from contextlib import contextmanager

from playwright.sync_api import sync_playwright

HOSTILE = "</script></title><img src=x onerror=alert(1)> {{ 7 * 7 }} & \"é'"


@contextmanager
def opened(chromium, path, ready):
    """The page, offline, once `ready` is on it. Its `surprises` are errors and dialogs."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(offline=True)
        page.surprises = []
        for event in ("pageerror", "dialog", "requestfailed"):
            page.on(event, lambda it: page.surprises.append(it))
        page.goto(path.as_uri())
        page.wait_for_selector(ready)
        yield page
        browser.close()
