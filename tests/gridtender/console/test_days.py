"""Each role's day in a browser, on one real web process. Any error in the console fails a test."""

import re

import pytest
from django.contrib.auth.models import User
from playwright.sync_api import expect

from aggregator.events.lifecycle import advance
from aggregator.models import Event
from aggregator.register.networks import import_network
from benchmarks._web_process import web_process
from benchmarks.console.pages import session_of
from benchmarks.console.visits import PHONE, serious_faults
from feids.access.roles import grant
from feids.models import Customer, Portfolio, Setpoint
from feids.models.roles import Role
from tests.large_network import large_network
from tests.showroom import for_good, people  # noqa: F401
from timeseries import clock

pytestmark = pytest.mark.django_db
MARKUP = "<script>alert(1)</script>"
PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def console(people):  # noqa: F811
    Customer.objects.update(name=MARKUP)
    expect.set_options(timeout=PATIENCE_MS)
    with web_process() as web:
        web.start(clock.Clock())
        yield web.url, {role: session_of(browser) for role, browser in people.items()}
    expect.set_options(timeout=None)


class Person:
    def __init__(self, page, console, role):
        self.page, self.main = page, page.locator("main")
        page.set_default_timeout(PATIENCE_MS)
        url, sessions = console
        cookies = sessions[role].items()
        page.context.add_cookies([{"name": n, "value": v, "url": url} for n, v in cookies])
        page.goto(url)

    def follow(self, *names):
        for name in names:
            with self.page.expect_navigation():
                self.page.get_by_role("link", name=name).first.click()

    def press(self, name, /, *, and_confirm=False, **typed):
        for field, value in typed.items():
            self.main.locator(f"[name={field}]").fill(value)
        self.main.get_by_role("button", name=name, exact=True).first.click()
        if and_confirm:
            self.page.get_by_role("dialog").get_by_role("button", name=name).click()

    def search(self, text):
        self.page.get_by_role("search").get_by_role("searchbox").fill(text)
        with self.page.expect_navigation():
            self.page.keyboard.press("Enter")

    def sees(self, text):
        expect(self.main).to_contain_text(text)

    def fits(self):
        assert self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.long
def test_a_viewer_goes_from_a_plan_through_the_grid_to_a_site_and_reads_the_reports(console, page):
    waiting = for_good(Event.objects.filter(status="awaiting_approval").get)
    viewer = Person(page, console, "viewer")
    viewer.search(waiting.reference)
    viewer.follow(waiting.reference, "See the grid before and after")
    verdict, chosen = page.locator("[data-part=verdict]"), page.locator("[data-part=chosen]")
    expect(verdict).to_have_text("Limits broken: 3")
    page.get_by_label("After the plan").check()
    expect(verdict).to_have_text("Limits broken: 2")
    began = page.locator("[data-part=time]").inner_text()
    page.get_by_role("slider").press("ArrowRight")
    expect(page.locator("[data-part=time]")).not_to_have_text(began)
    assert serious_faults(page) == []

    page.get_by_label("Find a bus").fill("feeder-2")
    page.keyboard.press("Enter")
    expect(chosen).to_contain_text(re.compile(r"Line 2Before10\d\.\d %After the plan\d\d\.\d %"))
    chosen.get_by_role("button", name="Bus 3").click()
    viewer.follow("Sites at this bus: 6", "02-00000")
    viewer.sees(MARKUP)
    expect(page.locator("time-chart").first).to_contain_text("Metered")
    expect(viewer.main.get_by_role("link", name="Edit")).to_have_count(0)

    viewer.follow("Money", "By congestion point")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    assert download.value.path().read_text().count("Simulated DSO") == 3
    viewer.follow("Portfolio", "Fairness")
    expect(page.locator("time-chart")).to_contain_text("Evenness of turns")


@pytest.mark.long
def test_a_network_of_3000_buses_is_searched_moved_and_clicked(console, page):
    def enter():
        return import_network(Portfolio.objects.get(), "Town", large_network(), "simulated")

    network_id = for_good(enter).network_id
    Person(page, console, "viewer")
    page.goto(f"{console[0]}/grid/{network_id}/?find=2999")
    title, canvas = page.locator("[data-part=chosen] h2"), page.locator("canvas")
    expect(title).to_have_text("Bus 2999")
    expect(page.locator("[data-part=worst] tr")).to_have_count(10)
    page.locator("[data-part=worst] button").first.click()
    expect(title).not_to_have_text("Bus 2999")

    # Finding a bus centres it, and an arrow key moves the diagram by 60 pixels.
    for text in ("nowhere", "1500"):
        page.get_by_label("Find a bus").fill(text)
        page.keyboard.press("Enter")
    expect(title).to_have_text("Bus 1500")
    for key in ("+", "+", "+", "+", "+", "+", "ArrowLeft"):
        canvas.press(key)
    box = canvas.bounding_box()
    # At the closest, a line is 220 pixels long.
    for pixels, name in ((60 - 110, "Line"), (60, "Bus 1500")):
        canvas.click(position={"x": box["width"] / 2 + pixels, "y": box["height"] / 2})
        expect(title).to_contain_text(name)


@pytest.mark.long
def test_a_dso_sends_a_request_cancels_it_and_checks_its_bill(console, page):
    dso = Person(page, console, "dso")
    dso.follow("New request")
    page.get_by_label("Congestion point").select_option(index=2)
    dso.press("Send the request", reference="evening", power_kw="1", end="2020-01-01T00:00")
    expect(page.locator(".errorlist")).to_contain_text("end")
    dso.follow("Cancel", "New request")
    page.get_by_label("Congestion point").select_option(index=2)
    dso.press("Send the request", reference="evening", power_kw="1")
    dso.sees("The aggregator is planning it")
    for_good(lambda: advance(Event.objects.get(reference="evening").pk))
    expect(page.locator("time-chart")).to_contain_text("Ordered")
    dso.press("Cancel the request", and_confirm=True)
    dso.sees("The request is cancelled.")

    dso.follow("Your requests")
    page.get_by_label("Status").select_option("settled")
    with page.expect_navigation():
        dso.press("Filter")
    dso.follow("feeder-1")
    expect(page.locator("time-chart")).to_contain_text("Measured change")
    assert serious_faults(page) == []
    dso.follow("Settlement", re.compile("Dispute(?!s)"))
    dso.press("Send", reason="Our own meter shows less.")
    dso.sees("Your dispute was sent.")


@pytest.mark.long
def test_a_customer_on_a_phone_opts_out_sets_their_hours_and_reads_their_statement(console, page):
    def book_them():
        setpoint = Setpoint.objects.filter(start__gt=clock.now()).first()
        grant(User.objects.get(username="customer"), Role.CUSTOMER, setpoint.site.customer)

    for_good(book_them)
    page.set_viewport_size(PHONE)
    customer = Person(page, console, "customer")
    customer.sees("less than usual")
    customer.fits()
    customer.press("Opt out", and_confirm=True)
    customer.sees("You have opted out.")
    customer.follow("Set availability")
    customer.press("Save", typed="Someday")
    expect(page.locator(".errorlist")).to_be_visible()
    customer.press("Save", typed="weekdays 8-18")
    customer.sees("Mon-Fri 08:00-18:00")
    page.get_by_role("button", name="Menu").click()
    customer.follow("Money")
    customer.fits()
    customer.follow(re.compile(r"^\d{4}-\d\d$"))
    customer.sees(MARKUP)
    customer.fits()
    assert serious_faults(page) == []


@pytest.mark.long
def test_a_technician_on_a_phone_gets_a_code_for_a_gateway(console, page):
    customer = for_good(Customer.objects.first)
    for_good(lambda: customer.sites.create(portfolio_id=customer.portfolio_id, reference="new"))
    page.set_viewport_size(PHONE)
    technician = Person(page, console, "technician")
    technician.press("Get a code", site="01-00002")
    technician.sees("This site has a gateway already.")
    technician.press("Get a code", site="new")
    expect(page.locator(".secret")).to_have_text(re.compile(r"[0-9A-Z-]{12,}"))
    technician.fits()


@pytest.mark.long
def test_an_admin_edits_a_site_answers_a_dispute_and_tries_the_api(console, page):
    admin = Person(page, console, "admin")
    admin.search("01-00003")
    page.locator("section:has(h2:text-is('Sites')) a").click()
    admin.follow("Edit")
    admin.press("Save", name=MARKUP)
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(page.locator("#changes")).to_contain_text(MARKUP)
    admin.follow("Show in the grid")
    expect(page.locator("[data-part=chosen] h2")).to_have_text("Bus 2")

    admin.search("meter replaced")
    admin.follow("Dispute of", "Decide")
    page.get_by_label("Uphold").check()
    admin.main.locator("[name=award]").fill("1.50")
    admin.main.locator("[name=answer]").fill("You are right.")
    admin.main.locator("button.primary").click()
    admin.sees("Upheld")

    admin.follow("API docs")
    page.get_by_role("link", name="congestion-requests", exact=True).click()
    page.locator("#operations-congestion-requests-congestion_requests_create").click()
    expect(page.get_by_role("button", name="Try it out")).to_be_visible()


def test_an_admin_puts_somebody_on_call_by_phone(page, console):
    page.set_viewport_size(PHONE)
    admin = Person(page, console, Role.ADMIN)
    page.goto(f"{console[0]}/alerts/delivery/")
    admin.follow("Add somebody")
    admin.main.get_by_label("Second line").check()
    admin.press("Save", name="Night shift", reached_at="pover://only-a-token")
    admin.sees("Give an email address, or an Apprise URL")
    admin.press("Save", reached_at="ntfys://pager.invalid/night")
    admin.sees(re.compile(r"Night shift\s+Second line\s+ntfy"))
    admin.fits()
    assert serious_faults(page) == []
    admin.main.get_by_role("button", name="Remove").click()
    page.get_by_role("dialog").get_by_role("button", name="Remove").click()
    admin.sees("Nobody. Add a phone")
