import json
from importlib import import_module

import pytest
from django.apps import apps
from django.db import connection

from aggregator.alerts.models import Alert, OnCall, Routing
from benchmarks._receivers import web_server
from feids.models import Change, Outgoing
from feids.models.roles import Role
from tests.aggregator.alerts.test_alerts import acknowledge, operator, sweep  # noqa: F401
from tests.scene import Scene
from timeseries import clock
from timeseries.intervals import MINUTE

pytestmark = pytest.mark.usefixtures("operator")


@pytest.fixture
def pager(tmp_path):
    with web_server(tmp_path, with_tls=False) as server:
        server.address = f"{server.url.replace('http', 'json')}/hush-hush"
        yield server


def put_on_call(scene, address, **fields):
    form = {"name": "Night shift", "reached_at": address, **fields}
    page = f"/alerts/delivery/{scene.portfolio.pk}/on-call/new/"
    return scene.browser(Role.ADMIN).post(page, form, follow=True)


def told_at_minutes(scene, minutes, *inboxes):
    """For each inbox, the minutes in which it got something."""
    times = [[] for _ in inboxes]
    for minute in range(minutes):
        sweep(scene)
        for seen, count in zip(times, inboxes, strict=True):
            seen += [minute] * (count() - len(seen))
        scene.time.advance(MINUTE)
    return times


def test_a_rejection_is_repeated_and_escalated_until_it_is_acknowledged(scene, pager, mailoutbox):
    put_on_call(scene, pager.address, is_second="on", allow_private="on")
    scene.request(-500, reference="surge")
    times = told_at_minutes(scene, 50, lambda: len(mailoutbox), lambda: len(pager.taken))
    assert times == [[0, 15, 30, 45], [30, 45]]
    notice = json.loads(pager.taken[0][1])
    assert (notice["title"], notice["type"]) == ("surge was rejected", "failure")
    assert notice["message"].startswith("Nobody has acknowledged this since 2030-06-12 12:00 UTC.")
    acknowledge(scene)
    scene.time.advance(60 * MINUTE)
    sweep(scene)
    assert (Alert.objects.open().count(), len(mailoutbox), len(pager.taken)) == (1, 4, 2)


def test_the_second_line_hears_on_time_and_never_of_warnings(scene, mailoutbox):
    Routing.objects.create(
        portfolio=scene.portfolio, mails_staff=False, repeat_minutes=10, escalate_minutes=4
    )
    put_on_call(scene, "first@example.org")
    put_on_call(scene, "second@example.org", is_second="on")
    scene.add_site("a")
    scene.set_terms(needs_approval=True)
    scene.request(-40)
    scene.request(-500)

    def count(name):
        return lambda: sum(mail.to == [f"{name}@example.org"] for mail in mailoutbox)

    assert told_at_minutes(scene, 15, count("first"), count("second")) == [[0, 0, 4, 14], [4, 14]]


def test_repeats_do_not_pile_up_for_a_service_that_is_away(scene, tmp_path):
    with web_server(tmp_path, with_tls=False) as gone:
        put_on_call(scene, gone.url.replace("http", "json"), allow_private="on")
    scene.request(-500)
    for _ in range(4):
        sweep(scene)
        scene.time.advance(15 * MINUTE)
    assert Outgoing.objects.get(channel="alert-service").attempts == 4
    assert (
        "JSON did not take it"
        in scene.browser(Role.ADMIN).get("/alerts/delivery/", follow=True).text
    )


def test_an_admin_tests_and_removes_a_service_whose_key_is_never_shown(scene, pager):
    page = put_on_call(scene, pager.address, allow_private="on")
    person, admin = OnCall.objects.get(), scene.browser(Role.ADMIN)
    for stranger in (scene.browser(Role.OPERATOR), Scene(scene.time).browser(Role.ADMIN)):
        assert stranger.post(f"/alerts/on-call/{person.pk}/remove/").status_code in (403, 404)
    admin.post(f"/alerts/on-call/{person.pk}/test/")
    sweep(scene)
    assert json.loads(pager.taken[0][1])["title"] == "A test from Gridtender"
    assert f"last reached {clock.now():%Y-%m-%d %H:%M}" in admin.get(person.get_absolute_url()).text
    with connection.cursor() as cursor:
        cursor.execute("SELECT * FROM alerts_oncall")
        stored = [cursor.fetchall(), [*Change.objects.values()], [*Outgoing.objects.values()]]
    assert "hush" not in str(stored) + page.text
    admin.post(f"/alerts/on-call/{person.pk}/remove/")
    assert not OnCall.objects.exists()


@pytest.mark.parametrize(
    "address", ["desk", "nosuch://key", "pover://", "macosx://", "://", "a://\u202e"]
)
def test_an_address_that_leads_nowhere_is_refused(scene, address):
    assert "Give an email address, or an Apprise URL" in put_on_call(scene, address).text
    assert not OnCall.objects.exists()


def test_an_email_address_needs_a_mail_server(scene, settings):
    settings.CAN_SEND_EMAIL = False
    assert "until GRIDTENDER_SMTP_URL is set" in put_on_call(scene, "desk@example.org").text


def test_a_stored_choice_gains_the_new_kinds_unless_it_sends_nothing(scene):
    upgrade = import_module("aggregator.alerts.migrations.0003_on_call").route_the_new_kinds
    Routing.objects.create(portfolio=scene.portfolio, mailed_kinds=["rejected"], posted_kinds=[])
    upgrade(apps, None)
    kinds = Routing.objects.values_list("mailed_kinds", "posted_kinds").get()
    assert kinds == (["rejected", "late", "expiry"], [])
