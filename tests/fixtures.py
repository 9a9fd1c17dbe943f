"""Fixtures that any test can ask for."""

import os
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from threading import Barrier

import pytest
from django.core.cache import cache
from django.db import connection
from django.db.backends.postgresql.operations import DatabaseOperations
from hypothesis import settings as hypothesis_settings
from playwright.sync_api import sync_playwright

from benchmarks.console.visits import find_chromium
from tests.processes import Gridtender
from tests.scene import Scene
from timeseries import clock

hypothesis_settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis_settings.load_profile("seeded")

WEDNESDAY_NOON = datetime(2030, 6, 12, 12, tzinfo=UTC)


class StoppedClock:
    def __init__(self, monkeypatch):
        self.monkeypatch = monkeypatch

    def set(self, moment):
        self.monkeypatch.setattr(clock, "_current", clock.Clock.starting_at(moment, speed=0))

    def advance(self, step):
        self.set(clock.now() + step)


@pytest.fixture
def time(monkeypatch):
    """The product's clock, standing still until the test moves it."""
    stopped = StoppedClock(monkeypatch)
    stopped.set(WEDNESDAY_NOON)
    return stopped


@pytest.fixture
def scene(db, time, request):
    cache.clear()
    return Scene(time, is_flat=bool(request.node.get_closest_marker("flat_loads")))


@pytest.fixture(scope="session", autouse=True)
def _flush_past_the_ledger_guard():
    """Tests that really commit end by emptying every table, which the ledger refuses.

    Deleting a few rows is also many times faster than truncating a hundred tables.
    """

    def statements(self, style, tables, **options):
        emptied = sorted(set(tables) - {"auth_permission", "django_content_type"})
        deletions = (f'DELETE FROM "{table}"' for table in emptied)
        return ["; ".join(["SET LOCAL session_replication_role = replica", *deletions])]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DatabaseOperations, "sql_flush", statements)
        yield


@pytest.fixture(autouse=True)
def _own_ledger_keys(settings, tmp_path):
    """The key folder remembers the chain, and each test starts a new one."""
    settings.LEDGER_KEYS_DIR = tmp_path / "ledger-keys"


@pytest.fixture
def at_once(transactional_db):
    """Run functions together, each in its own thread and on its own connection."""

    def run(*functions):
        barrier = Barrier(len(functions))

        def call(function):
            barrier.wait()
            try:
                return function()
            finally:
                connection.close()

        with ThreadPoolExecutor(len(functions)) as pool:
            return list(pool.map(call, functions))

    return run


@pytest.fixture
def gridtender(tmp_path):
    """The real command, with a data folder and services of its own."""
    command = Gridtender(tmp_path / "data")
    yield command
    command.stop_all()


@pytest.fixture(scope="session")
def chromium():
    path = find_chromium()
    if path is None and not os.environ.get("CI"):
        pytest.skip("Browser tests need Chromium on PATH, or its path in CHROMIUM.")
    assert path, "CI must install Chromium."
    return path


@pytest.fixture
def page(chromium):
    """A browser tab. The test fails if it logs an error or asks another host for anything."""
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        tab = browser.new_page(viewport={"width": 1360, "height": 900})
        tab.on("pageerror", faults.append)
        tab.on("console", lambda line: line.type == "error" and faults.append(line.text))
        tab.on("request", lambda r: "//127.0.0.1" in r.url or faults.append(r.url))
        tab.on("dialog", lambda dialog: dialog.accept())
        yield tab
        browser.close()
    assert faults == []
