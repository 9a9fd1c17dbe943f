"""Opening pages from outside: timed over HTTP, and checked by axe-core in a browser."""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import httpx
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import Page, sync_playwright
from redis import Redis

from timeseries.errors import InputError

NOBODY = "nobody"
SERIOUS = ("serious", "critical")
DESKTOP: Any = {"width": 1360, "height": 900}
PHONE: Any = {"width": 390, "height": 800}
# What another theme or another width can change.
OF_LOOKS = ["color-contrast", "link-in-text-block", "scrollable-region-focusable"]
# Or a colour would be judged on its way from one theme to the other.
END_TRANSITIONS = (
    "document.getAnimations().forEach((a) => a instanceof CSSTransition && a.finish())"
)
IS_DRAWN = """() => !document.querySelector(
    "time-chart[source]:empty, [data-part=waiting]:not([hidden]), #api-docs:not(:has(.opblock-tag))"
)"""


class Visit(NamedTuple):
    name: str
    address: str
    role: str
    is_whole: bool  # as against a part or the data of another page


@dataclass(frozen=True)
class Showroom:
    """A running installation, and what there is to see in it."""

    url: str
    redis_url: str
    sessions: dict[str, dict[str, str]]  # each role's cookies
    pages: list[Visit]


class Stopwatch:
    def __init__(self, showroom: Showroom) -> None:
        self.redis = Redis.from_url(showroom.redis_url)
        self.pages = {page.name: page for page in showroom.pages}
        self.clients = {
            role: httpx.Client(base_url=showroom.url, cookies=cookies, timeout=120, trust_env=False)
            for role, cookies in showroom.sessions.items()
        }

    def milliseconds(self, name: str) -> float:
        """With nothing remembered from an earlier visit."""
        page = self.pages[name]
        for key in self.redis.keys("*:page:*"):
            self.redis.delete(key)
        began = time.perf_counter()
        self.clients[page.role].get(page.address).raise_for_status()
        return 1000 * (time.perf_counter() - began)


def find_chromium() -> str | None:
    names = ("chromium", "chromium-browser", "google-chrome")
    return os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, names)), None)


@contextmanager
def browser_tab() -> Iterator[Page]:
    if (path := find_chromium()) is None:
        raise InputError("This needs Chromium on PATH, or its path in CHROMIUM.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser.new_page(viewport=DESKTOP)
        browser.close()


def open_page(tab: Page, showroom: Showroom, page: Visit) -> None:
    tab.context.clear_cookies()
    for name, value in showroom.sessions[page.role].items():
        tab.context.add_cookies([{"name": name, "value": value, "url": showroom.url}])
    tab.goto(showroom.url + page.address)
    # Polled from outside, since the content policy refuses Playwright's own way of waiting.
    deadline = time.monotonic() + 60
    while not tab.evaluate(IS_DRAWN) or tab.locator("live-event[aria-busy]").count():
        assert time.monotonic() < deadline, f"{page.address} was never drawn."
        tab.wait_for_timeout(100)


def serious_faults(tab: Page) -> list[str]:
    """Of the open page: light at a desk by every rule, then dark on a phone."""
    wanted = {"resultTypes": ["violations"]}
    tab.evaluate(Axe().axe_script)
    faults = []
    for scheme, size, rules in (("light", DESKTOP, {}), ("dark", PHONE, {"runOnly": OF_LOOKS})):
        tab.emulate_media(color_scheme=scheme)  # type: ignore[arg-type]
        tab.set_viewport_size(size)
        tab.evaluate(END_TRANSITIONS)
        found = tab.evaluate(
            "async (options) => (await axe.run(options)).violations", wanted | rules
        )
        faults += [
            f"{violation['id']} ({scheme}) at {node['target'][0]}"
            for violation in found
            if violation["impact"] in SERIOUS
            for node in violation["nodes"]
        ]
    tab.emulate_media(color_scheme="light")
    tab.set_viewport_size(DESKTOP)
    return faults
