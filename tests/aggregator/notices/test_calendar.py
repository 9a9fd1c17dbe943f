"""The feed is read by vobject, which shares no code with the library that writes it."""

import re

import pytest
import vobject
from django.test import Client

from aggregator.events.requests import cancel_request
from aggregator.register.erasure import erase_customer
from feids.access.changes import COMMAND_LINE
from feids.access.people import Holding, grant_role, revoke_role, update_person
from feids.consent.models import CalendarLink, Choice, MailWishes, Wishes
from feids.models import Site
from feids.models.roles import Role
from gridtender.telemetry.logs import without_secrets
from tests.portal import Portal, amend
from timeseries.intervals import HOUR, Interval

NAME = "Café; back, room\\ \r\nEND:VEVENT " + "é" * 60


@pytest.fixture
def customer(scene):
    return Portal(scene, scene.add_site("a", price="0.04"))


def new_link(customer):
    page = customer.post(f"/portal/customers/{customer.site.customer_id}/calendar/")
    return re.search(r'class="secret">http://testserver(.*?)<', page)[1]


def entries(link):
    answer = Client().get(link)
    assert answer["Content-Type"] == "text/calendar; charset=utf-8"
    return vobject.readOne(answer.text, validate=True).contents.get("vevent", [])


def test_an_entry_moves_with_its_event_and_stays_as_cancelled(scene, customer):
    scene.add_site("neighbour", price="0.05")
    Site.objects.filter(reference="a").update(name=NAME)
    link = new_link(customer)
    assert entries(link) == []
    event = scene.request(-80)
    [first] = entries(link)
    assert Interval(first.dtstart.value, first.dtend.value) == scene.window
    assert first.summary.value == "Taking part: " + NAME.replace("\r", "")
    assert first.status.value == "CONFIRMED"
    assert "you earn 1.00\N{NO-BREAK SPACE}EUR" in first.description.value

    moved = Interval(scene.window.start + HOUR, scene.window.end + HOUR)
    amend(scene, event, moved, power_kw=-80)
    [second] = entries(link)
    assert (second.uid.value, second.dtstart.value) == (first.uid.value, moved.start)
    cancel_request(event.pk)
    [last] = entries(link)
    assert (last.status.value, last.dtstart.value, last.dtend.value) == (
        "CANCELLED",
        moved.start,
        moved.end,
    )


@pytest.mark.parametrize("ending", ["renewed", "ended", "revoked", "deactivated", "erased"])
def test_a_link_that_has_ended_never_works_again(customer, ending):
    link, owner = new_link(customer), customer.site.customer
    holding = Holding(Role.CUSTOMER, owner)
    assert Client().get(link).status_code == 200
    if ending == "renewed":
        assert entries(new_link(customer)) == []
    elif ending == "ended":
        customer.post(f"/portal/customers/{owner.pk}/calendar/", end="")
    elif ending == "revoked":
        revoke_role(customer.user, holding, COMMAND_LINE)
        grant_role(customer.user, holding, COMMAND_LINE)
    elif ending == "deactivated":
        for is_active in (False, True):
            update_person(customer.user, COMMAND_LINE, is_active=is_active)
            customer.user.refresh_from_db()
    else:
        customer.save(is_paused=True)
        customer.choose_mail("all")
        erase_customer(owner, COMMAND_LINE)
        assert not any(m.objects.exists() for m in (CalendarLink, Choice, MailWishes, Wishes))
    assert Client().get(link).status_code == 404


def test_the_secret_is_neither_stored_nor_logged(customer):
    link = new_link(customer)
    secret = link.rpartition("/")[2].removesuffix(".ics")
    assert secret not in str([*CalendarLink.objects.values(), *Choice.objects.values()])
    assert secret not in without_secrets(f"Not Found: {link}")
    assert Client().get(link.replace(secret, secret[:-1])).status_code == 404
