"""The migration, on rows as the former portal wrote them."""

from datetime import date
from importlib import import_module

import pytest
from django.core import mail
from django.db.migrations.loader import MigrationLoader

from aggregator.register.operations import save_record
from feids.access.changes import COMMAND_LINE, Author
from feids.access.people import Holding, add_person, revoke_role
from feids.access.roles import grant
from feids.consent.models import Choice, Wishes
from feids.models import Customer, Outgoing, Site
from feids.models.roles import Role
from feids.outbox.queue import post
from tests.portal import Portal
from tests.running import empty_outbox
from timeseries.intervals import HOUR

NAME = "0002_earlier_choices"


@pytest.fixture(scope="module")
def migrate():
    apps = MigrationLoader(None).project_state(("consent", NAME)).apps
    operations = import_module(f"feids.consent.migrations.{NAME}").Migration.operations
    return lambda: [operation.code(apps, None) for operation in operations]


def edit(user, row, **values):
    vars(row).update(values)
    save_record(row, Author(user.username, "console"))


def test_customers_edits_become_wishes_and_the_admin_s_values_return(scene, migrate):
    names = ("paused", "unblocked", "renewed", "overruled", "admin's", "left", "both")
    sites = {name: scene.add_site(name, history_days=0, windows="Mon-Fri") for name in names}
    contracts = {name: site.contracts.get() for name, site in sites.items()}
    holdings = {name: Holding(Role.CUSTOMER, site.customer) for name, site in sites.items()}
    users = {n: add_person(f"user-{i}", "", holdings[n], COMMAND_LINE) for i, n in enumerate(names)}
    admin = scene.user(Role.ADMIN)
    grant(users["both"], Role.ADMIN, scene.portfolio)

    edit(users["paused"], sites["paused"], available=False)
    edit(admin, sites["unblocked"], available=False)
    edit(users["unblocked"], sites["unblocked"], available=True)
    edit(users["unblocked"], contracts["unblocked"], windows="")
    for hours in ("Mon", "Tue"):
        edit(users["renewed"], contracts["renewed"], windows=hours)
    edit(admin, contracts["renewed"], valid_until=date(2030, 5, 31))
    sites["renewed"].contracts.create(valid_from=date(2030, 6, 1), max_reduction_kw=5)
    edit(users["overruled"], contracts["overruled"], windows="Wed")
    edit(admin, contracts["overruled"], windows="Thu")
    edit(admin, sites["admin's"], available=False)
    edit(users["left"], contracts["left"], windows="Sat")
    revoke_role(users["left"], holdings["left"], COMMAND_LINE)
    edit(users["both"], sites["both"], available=False)
    edited_at = scene.window.start - 2 * HOUR
    scene.time.advance(HOUR)

    migrate()
    assert {w.site.reference: (w.is_paused, w.hours) for w in Wishes.objects.all()} == {
        "paused": (True, ""),
        "unblocked": (False, ""),
        "renewed": (False, "Tue"),
        "left": (False, "Sat"),
    }
    blocked = Site.objects.filter(available=False).values_list("reference", flat=True)
    assert {*blocked} == {"unblocked", "admin's", "both"}
    agreed = {name: site.contracts.last().windows for name, site in sites.items()}
    assert agreed == dict.fromkeys(names, "Mon-Fri") | {"overruled": "Thu"}
    choice = Choice.objects.get(site=sites["paused"])
    assert (choice.author, choice.made_at) == (users["paused"].username, edited_at)
    assert sites["paused"].changes.first().after == {"available": True}


def test_earlier_opt_outs_go_on_binding(scene, migrate):
    asked, ready = scene.add_site("asked", price="0.05"), scene.add_site("ready", price="0.06")
    scene.request(-30)
    Portal(scene, ready).decline(ready.bookings.get())
    Portal(scene, asked).answer(asked.setpoints.get(), "out")
    facts = Choice.objects.values_list("site", "kind", "event_id", "start", "end", "made_at")
    before = {*facts.all()}
    Choice.objects.all().delete()
    scene.time.advance(HOUR)
    migrate()
    assert ({*facts.all()}, len(before)) == (before, 2)


def test_an_invitation_that_waits_in_the_outbox_is_still_sent(scene, migrate):
    site = scene.add_site("home", price="0.01")
    Site.objects.update(control="implicit")
    Customer.objects.update(email="home@example.org")
    event = scene.request(-6)
    payload = {"setpoint": str(site.setpoints.get().pk), "modification": 0}
    post(scene.portfolio.pk, "invitation", [payload], expires_at=event.end)
    migrate()
    empty_outbox()
    assert [email.subject[:13] for email in mail.outbox] == ["An invitation"]
    assert Outgoing.objects.get().sent_at
