"""A customer's flows, on one real web process."""

import re

import httpx
import pytest
from playwright.sync_api import expect

from aggregator.events.requests import cancel_request
from benchmarks._web_process import web_process
from benchmarks.console.pages import session_of
from benchmarks.console.visits import PHONE, serious_faults
from feids.consent.models import Wishes
from feids.models.roles import Role
from tests.gridtender.console.test_days import Person
from tests.portal import amend
from tests.scene import Scene, booked_kw
from tests.showroom import for_good
from timeseries import clock
from timeseries.intervals import DAY, Interval

pytestmark = pytest.mark.long


@pytest.fixture
def world(transactional_db, time):
    scene = Scene(time)
    site = scene.add_site("Bakery", price="0.01", windows="Mon-Sat 06:00-20:00")
    scene.add_site("other", price="0.05")
    events = [
        scene.request(-30, Interval(scene.window.start + n * DAY, scene.window.end + n * DAY))
        for n in range(3)
    ]
    sessions = {"customer": session_of(scene.browser(Role.CUSTOMER, site.customer))}
    sessions["admin"] = session_of(scene.browser(Role.ADMIN))
    with web_process() as web:
        web.start(clock.Clock.starting_at(clock.now(), speed=1))
        yield scene, events, (web.url, sessions)


def saved_hours():
    return for_good(lambda: Wishes.objects.get().hours)


def check_on_a_phone(person):
    assert serious_faults(person.page) == []
    person.page.set_viewport_size(PHONE)
    person.fits()


def test_on_a_phone_a_customer_says_no_picks_hours_and_subscribes(world, page):
    scene, (today, _, later), console = world
    page.set_viewport_size(PHONE)
    customer = Person(page, console, "customer")
    customer.sees("Use 15.00 kWh less than usual at Bakery")
    for_good(lambda: amend(scene, today, power_kw=-40))
    for_good(cancel_request, later.pk)
    customer.press("Opt out", and_confirm=True)
    customer.sees("You have opted out.")
    expect(page.locator(".rows .badge")).to_have_text(["Opted out", "Taking part", "Cancelled"])
    for_good(lambda: amend(scene, today, power_kw=-20))
    assert for_good(booked_kw, today) == {"other": -20}

    customer.follow("Set availability")
    customer.press("Clear all")
    for name in ("08–09", "09–10", "Saturday"):
        customer.press(name)
    page.get_by_label("Sunday 09–10").uncheck()
    check_on_a_phone(customer)
    customer.press("Save")
    customer.sees("The site has left 1 event, free of charge.")
    assert saved_hours() == "Mon-Fri 08:00-10:00; Sat; Sun 08:00-09:00"

    customer.follow("Emails and calendar")
    page.get_by_label("Every event").check()
    page.get_by_label("What each event paid").check()
    check_on_a_phone(customer)
    customer.press("Save")
    customer.follow("Emails and calendar")
    customer.press("Make a link")
    feed = httpx.get(page.locator(".secret").inner_text(), trust_env=False).text
    assert feed.count("STATUS:CANCELLED") == 3
    customer.fits()
    customer.follow("Done", "Your choices")
    customer.sees(re.compile("calendar link.*Chose emails.*Set the availability.*Opted out", re.S))
    check_on_a_phone(customer)


def test_the_grid_is_worked_by_keyboard_or_by_dragging_and_the_admin_sees_the_result(world, page):
    customer = Person(page, world[2], "customer")
    customer.follow("Set availability")
    page.get_by_role("button", name="Clear all").focus()
    keys = "Enter Tab Space ArrowDown Space ArrowRight ArrowUp ArrowUp Enter Tab"
    for key in keys.split():
        page.keyboard.press(key)
    expect(page.get_by_label("Or type the hours")).to_be_focused()
    page.keyboard.press("Enter")
    customer.sees("Your availability is saved.")
    assert saved_hours() == "Mon 00:00-02:00; Tue"

    customer.follow("Set availability")
    customer.press("Save", typed="weekdays 9-5")
    expect(page.locator(".errorlist")).to_contain_text("Write 09:00-17:00 or 09:00-05:00.")
    customer.press("Save", typed="weekdays 8.30-12")
    customer.sees("Mon-Fri 08:30-12:00 local time")
    customer.follow("Set availability")
    page.get_by_label("Wednesday 14–15").hover()
    page.mouse.down()
    for label in ("Friday 16–17", "Thursday 15–16"):
        page.get_by_label(label).hover()
    page.mouse.up()
    customer.press("Save")
    customer.sees("Mon-Tue,Fri 08:30-12:00; Wed-Thu 08:30-12:00, 14:00-16:00")

    admin = Person(page, world[2], "admin")
    admin.search("Bakery")
    page.locator("section:has(h2:text-is('Sites')) a").click()
    admin.sees("Mon-Tue,Fri 08:30-12:00")
    admin.sees("Opted out")
    expect(admin.main).not_to_contain_text("Booked for")
    admin.follow("Their choices")
    admin.sees("Mon 00:00-02:00; Tue")
