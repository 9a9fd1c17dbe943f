"""The console benchmark's installation, tiny, and shared by the tests of one module."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from django.core.cache import cache
from django.core.management import call_command
from django.db import connection
from django.test import override_settings

from benchmarks.console.furnishing import furnish
from benchmarks.console.history import enter_history
from benchmarks.console.pages import enter_people
from feids.models import Portfolio


def for_good(function, *arguments):
    """In a thread of its own, so that it commits, and keeps clear of Playwright's event loop."""

    def call():
        try:
            return function(*arguments)
        finally:
            connection.close()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call).result()


@pytest.fixture(scope="module")
def people(django_db_setup, django_db_blocker, tmp_path_factory):
    """A signed-in client for each role, in an installation with one of everything."""
    keys = override_settings(LEDGER_KEYS_DIR=tmp_path_factory.mktemp("ledger-keys"))
    with django_db_blocker.unblock():
        cache.clear()
        try:
            with keys:
                enter_history(3, 6, quarters=7 * 96, days=1)
                furnish(portfolio := Portfolio.objects.get())
            yield enter_people(portfolio)
        finally:
            call_command("flush", interactive=False, verbosity=0)
