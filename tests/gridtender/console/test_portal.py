import pytest

from feids.models import Change, Setpoint, Site
from feids.models.roles import Role
from tests.scene import booked_kw
from timeseries.intervals import DAY, Interval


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
    browser = scene.browser(Role.CUSTOMER, site.customer)
    url = f"/portal/sites/{site.pk}/availability/"
    assert b"Cannot read" in browser.post(url, {"windows": "teatime"}).content
    browser.post(url, {"available": "on", "windows": "Thu"})
    thursday = Interval(scene.window.start + DAY, scene.window.end + DAY)
    assert [*booked_kw(scene.request(-20))] == ["dear"]
    assert [*booked_kw(scene.request(-20, thursday))] == ["cheap"]
    browser.post(url, {"windows": "Thu"})
    assert [change.after for change in Change.objects.order_by("pk")] == [
        {"windows": "Thu"},
        {"available": False},
    ]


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
