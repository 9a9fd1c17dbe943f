"""What holds for every page. They come from the URL configuration, so a new one is covered."""

import json
import re
from collections import Counter
from pathlib import Path

import pytest
from django.apps import apps
from django.core.cache import cache
from django.db import connection, models
from django.db.models import F, Value
from django.db.models.functions import Concat, Left
from django.test.utils import CaptureQueriesContext

from benchmarks.console.pages import find_pages
from tests.showroom import people  # noqa: F401

pytestmark = pytest.mark.django_db
PINNED_QUERIES = json.loads((Path(__file__).parent / "query_counts.json").read_text())
UNPINNED_QUERIES = 20
# A query that is made more often than this is made for each row.
REPEATS = 12
MARKUP = "<script>'\"<b>"
TEXTS = ("name", "reference", "description", "reason", "section", "connection_id", "filename")


@pytest.fixture(scope="module")
def pages(people):  # noqa: F811
    return [(page, people[page.role]) for page in find_pages(people)]


def test_query_counts_are_pinned_and_none_is_made_for_each_row(pages):
    counts, repeated = {}, []
    for page, browser in pages:
        cache.clear()
        with CaptureQueriesContext(connection) as queries:
            browser.get(page.address)
        counts[page.name] = len(queries)
        shapes = Counter(re.sub(r"'[^']*'|\d+", "", query["sql"]) for query in queries)
        repeated += [(page.name, shape) for shape, count in shapes.items() if count > REPEATS]
        connection.queries_log.clear()
    over = {
        name: count
        for name, count in counts.items()
        if count > PINNED_QUERIES.get(name, UNPINNED_QUERIES)
    }
    assert (over, repeated) == ({}, [])
    assert len(counts) > 120


def test_markup_in_any_name_stays_text(pages):
    for model in apps.get_models():
        for field in model._meta.fields:
            is_free_text = type(field) in (models.CharField, models.TextField) and not field.choices
            if is_free_text and field.name in TEXTS:
                text = Left(Concat(Value(MARKUP), F(field.name)), field.max_length or 1000)
                model._default_manager.update(**{field.name: text})
    cache.clear()
    showing, faults = 0, []
    for page, browser in pages:
        answer = browser.get(page.address)
        if answer["Content-Type"].startswith("text/html"):
            showing += "&lt;script&gt;" in answer.text
            if answer.status_code != 200 or re.search(r"<script>|'\"<|\"<b>", answer.text):
                faults.append(page.name)
    assert faults == []
    assert showing > 70


def test_every_time_has_its_zone(pages):
    """A time of day is followed by its zone, or by the end of its span.

    One that recurs each day is in "local time", or in a table whose caption names the zone.
    """
    bare = re.compile(r"(?<![\d:T+-])\d\d:\d\d(?::\d\d)?(?![\d:]| ?[–-]| [A-Z]{3}| to | local)")
    faults = {}
    for page, browser in pages:
        if page.is_whole and not page.name.startswith("admin:"):
            html = re.sub(
                r"<(script|pre|textarea|select)\b.*?</\1>|<table [^>]*data-zone.*?</table>",
                "",
                browser.get(page.address).text,
                flags=re.S,
            )
            if found := bare.search(text := re.sub(r"\s+", " ", re.sub("<[^>]*>", " ", html))):
                faults[page.name] = text[max(found.start() - 30, 0) : found.end() + 30]
    assert faults == {}


@pytest.mark.parametrize(
    ("role", "text", "titles"),
    [
        ("admin", "simulated", {"Portfolios", "Customers", "DSOs", "Networks", "Groups", "Peers"}),
        ("admin", "simulated", {"Communities", "Vendors' formats", "Imported files", "Tokens"}),
        ("viewer", "feeder-2", {"Events", "DVNs", "Congestion points", "Alerts"}),
        ("viewer", "00-0000", {"Sites", "Nodes", "Customers' statements"}),
        ("viewer", "event.settled", {"Ledger"}),
        ("customer", "meter replaced", {"Disputes"}),
        ("dso", "simulated", {"DSOs' statements"}),
        ("dso", "feeder-0", {"Your requests"}),
    ],
)
def test_search_finds_each_kind_of_thing_and_every_hit_opens(people, role, text, titles):  # noqa: F811
    found = people[role].get("/search/", {"search": text}).context["found"]
    assert titles <= {shelf.title for shelf, *_ in found}
    assert {people[role].get(hits[0][1]).status_code for _, hits, _ in found} == {200}


def test_search_shows_a_technician_nothing(people):  # noqa: F811
    assert people["technician"].get("/search/", {"search": "0"}).context["found"] == []
