import pytest
from django.utils.html import strip_tags

from aggregator.events.requests import cancel_request
from feids.consent.models import Choice, Wishes
from feids.models import Setpoint, Site
from feids.models.roles import Role
from tests.portal import Portal, amend
from tests.scene import booked_kw
from timeseries.intervals import DAY, HOUR, Interval


def test_a_customer_lands_on_their_events_and_opts_out_of_their_own_only(scene):
    own, other = scene.add_site("a", price="0.06"), scene.add_site("b")
    scene.request(-80)
    browser = scene.browser(Role.CUSTOMER, own.customer)
    home = browser.get("/", follow=True).content.decode().replace("\xa0", " ")
    assert "Wed 12 Jun, 14:00 – 14:30 UTC" in home
    assert "Use 25.00 kWh less than usual at a, and earn 1.50 EUR" in home
    for site in (own, other):
        browser.post(f"/portal/setpoints/{site.setpoints.get().pk}/answer/", {"opt": "out"})
    assert dict(Setpoint.objects.values_list("site__reference", "opt")) == {"a": "out", "b": ""}


def test_an_accepted_invitation_binds(scene):
    site = scene.add_site("a", price="0.06")
    Site.objects.update(control="implicit")
    event, browser = scene.request(-20), scene.browser(Role.CUSTOMER, site.customer)
    assert b"Take part" in browser.get("/portal/").content
    browser.post(f"/portal/setpoints/{site.setpoints.get().pk}/answer/", {"opt": "in"})
    scene.deliver(event, a=0)
    assert site.customer.lines.get().amount < 0


def test_availability_decides_who_is_asked_next(scene):
    site = scene.add_site("cheap", price="0.01")
    scene.add_site("dear")
    customer = Portal(scene, site)
    assert "Cannot read “teatime”" in customer.save(typed="teatime")
    assert "could end at 05:00 the next morning, or at 17:00" in customer.save(typed="9-5")
    assert "Tick at least one hour" in customer.save(ticked=[])
    assert not Wishes.objects.exists()
    assert "Thu local time" in customer.save(typed="Thursdays")
    thursday = Interval(scene.window.start + DAY, scene.window.end + DAY)
    assert [*booked_kw(scene.request(-20))] == ["dear"]
    assert [*booked_kw(scene.request(-20, thursday))] == ["cheap"]


def test_the_grid_keeps_typed_minutes_and_a_pause_keeps_the_hours(scene):
    customer = Portal(scene, scene.add_site("a", history_days=0))
    customer.save(typed="Mon 8:30-10")
    assert "marked ½" in customer.browser.get(customer.availability).text
    customer.save(ticked=[8, 9, 10, 6 * 24 + 23])
    customer.save(ticked=[], is_paused=True)
    wishes = Wishes.objects.get()
    assert (wishes.hours, wishes.is_paused) == ("Mon 08:30-11:00; Sun 23:00-24:00", True)
    customer.save(ticked=range(0, 168, 2))
    assert len(customer.browser.get(customer.availability).context["form"]["ticked"].value()) == 84


@pytest.mark.flat_loads
@pytest.mark.parametrize("control", ["explicit", "implicit"])
def test_the_promised_figure_is_what_settlement_pays(scene, control):
    """Each kWh earns 0.10, and a fee of 0.05."""
    scene.set_terms(must_deliver=True)
    scene.window = Interval(scene.window.start, scene.window.start + HOUR)
    terms = {"min_kw": 40, "max_kw": 40, "availability_fee_per_kw_hour": "0.05"}
    site = scene.add_site("a", price="0.10", **terms)
    Site.objects.update(control=control)
    event, customer = scene.request(-10), Portal(scene, site)
    assert "Use 40.00 kWh less than usual at a, and earn 6.00 EUR" in customer.home()
    customer.answer(site.setpoints.get(), "in")
    scene.deliver(event)
    assert site.customer.lines.get().amount == 6


def test_a_cancelled_event_stays_on_the_page_for_a_week(scene):
    sites = [scene.add_site("a", price="0.05"), scene.add_site("ready", price="0.06")]
    event, customers = scene.request(-30), [Portal(scene, site) for site in sites]
    cancel_request(event.pk)
    for moment, is_shown in [(event.start, 1), (event.end + 6 * DAY, 1), (event.end + 8 * DAY, 0)]:
        scene.time.set(moment)
        for page in (customer.home() for customer in customers):
            assert page.count("This event was cancelled at 2030-06-12 12:00 UTC") == is_shown
            assert "Opt out<" not in page


def test_an_amended_event_shows_once_and_an_old_yes_does_not_bind_to_it(scene):
    site = scene.add_site("a", price="0.01")
    Site.objects.update(control="implicit")
    event, customer = scene.request(-6), Portal(scene, site)
    seen = site.setpoints.get()
    amend(scene, event, power_kw=-9)
    page = customer.answer(seen, "in")
    assert "has changed since you saw it" in page
    asked = f"Use {site.setpoints.get(cancelled_at=None).change.volume_kwh:.2f} kWh less"
    assert (page.count(asked), page.count("Wed 12 Jun")) == (1, 1)
    assert not site.setpoints.filter(opt="in").exists()


def test_each_choice_is_logged_for_the_customer_and_the_staff_alone(scene):
    site, other = scene.add_site("a", price="0.06"), scene.add_site("b")
    scene.request(-80)
    customer = Portal(scene, site)
    customer.answer(site.setpoints.get(), "in")
    scene.time.advance(HOUR)
    for _ in range(2):
        customer.answer(site.setpoints.get(), "out")
        customer.save(typed="weekdays 8-12", is_paused=True)
    kinds = ["wishes", "opted_out", "opted_in"]
    assert [*Choice.objects.values_list("kind", "author")] == [(k, customer.name) for k in kinds]
    address, admin = f"/customers/{site.customer_id}/choices/", scene.browser(Role.ADMIN)
    for browser in (customer.browser, admin):
        page = " ".join(strip_tags(browser.get(address).text).split())
        assert (
            "Accepted an event · a 2030-06-12 14:00 UTC – 14:30 UTC, 25.00 kWh "
            f"2030-06-12 12:00 UTC · {customer.name} · Console"
        ) in page
        assert "Paused. Mon-Fri 08:00-12:00 local time 2030-06-12 13:00 UTC" in page
    assert Portal(scene, other).browser.get(address).status_code == 404
    page = admin.get(site.get_absolute_url()).text
    assert ("Its customer has paused" in page, address in page) == (True, True)


@pytest.mark.flat_loads
def test_turns_are_compared_only_with_enough_others(scene):
    scene.set_terms(policy="cheapest")
    sites = [scene.add_site(f"s{n}", price=f"0.0{n + 1}") for n in range(6)]
    scene.deliver(scene.request(-80))
    browser = scene.browser(Role.CUSTOMER, sites[0].customer)
    (account,) = browser.get("/portal/").context["accounts"]
    assert (account["others_asked"], str(account["this_month"])) == (0.2, "0.25")
    Site.objects.filter(pk=sites[-1].pk).update(customer=sites[0].customer)
    assert browser.get("/portal/").context["accounts"][0]["others_asked"] is None
