"""Two site records for one connection would bill its meter twice."""

import pytest

from aggregator.planning import Reason
from feids.models import Site
from feids.models.roles import Role
from tests.aggregator.alerts.test_alerts import sweep
from tests.aggregator.register.test_bulk import faults, load
from tests.running import Running
from tests.scene import Scene, booked_kw, fields_named, standby_kw

SITES = "/api/v1/sites/"


@pytest.fixture
def pair(scene):
    """As an earlier release let them be stored. The second is the cheaper."""
    sites = [scene.add_site("first", price="0.05"), scene.add_site("second", price="0.04")]
    Site.objects.filter(pk=sites[1].pk).update(connection_id="EAN-first")
    return sites


def test_a_second_record_is_refused_until_the_first_is_retired(scene):
    old, api = scene.add_site("a", history_days=0), scene.api(Role.ADMIN, scene.portfolio)
    other = scene.add_site("b", history_days=0)
    Scene(scene.time).add_site("a", history_days=0)  # another portfolio's
    new = {"customer": other.customer_id, "reference": "new", "connection_id": " EAN-a "}
    assert fields_named(refusal := api.post(SITES, new)) == ["connection_id"]
    assert "The site a has this connection id" in refusal.text
    assert api.patch(f"{SITES}{other.pk}/", {"connection_id": "ean-a"}).status_code == 400
    for url in (f"{SITES}{old.pk}/", f"/api/v1/customers/{old.customer_id}/"):
        api.delete(url)
        added = api.post(SITES, new | {"reference": f"new-{len(url)}"}).data["id"]
        assert api.post(f"{url}restore/").status_code == 409
        api.delete(f"{SITES}{added}/")
        assert api.post(f"{url}restore/").status_code == 200


def test_a_file_may_swap_ids_but_not_repeat_one(scene):
    assert faults(load(scene, "site,ean\na,01\nb,02\nc,01\nd,\ne,\n")) == [(4, "connection_id")]
    assert not Site.objects.exists()
    assert load(scene, "site,ean\na,01\nb,02\n").errors == []
    assert faults(load(scene, "site,ean\na,02\n")) == [(2, "connection_id")]
    assert load(scene, "site,ean\na,02\nb,01\n").errors == []


def test_a_stored_pair_is_reported_and_can_be_edited_and_mended(scene, pair):
    api, url = scene.api(Role.ADMIN, scene.portfolio), f"{SITES}{pair[1].pk}/"
    assert sweep(scene) == ["Connection ids that sites share: 1"]
    assert scene.portfolio.alerts.get().path == pair[1].get_absolute_url()
    assert api.patch(url, {"name": "Bakery"}).status_code == 200
    assert load(scene, "site,site_name\nsecond,Shop\nthird,\n").errors == []
    assert api.patch(url, {"connection_id": "another"}).status_code == 200
    assert sweep(scene) == []


def test_a_stored_pair_offers_what_one_site_can_give(scene, pair):
    assert scene.request(-80).status == "rejected"
    event = scene.request(-40)
    assert (booked_kw(event).keys(), standby_kw(event)) == ({"first"}, {})
    page = scene.browser(Role.VIEWER).get(f"/plans/{event.plan_id}/").text
    assert Reason.SECOND_RECORD.label in page.lower()


def test_the_other_of_a_pair_serves_neither_as_stand_in_nor_at_the_same_time(scene, pair):
    first = Site.objects.filter(pk=pair[0].pk)
    first.update(available=False)
    event = scene.request(-40)
    assert booked_kw(event).keys() == {"second"}
    first.update(available=True)
    clash = scene.request(-10)
    assert clash.status == "rejected"
    assert "another event" in scene.browser(Role.VIEWER).get(f"/plans/{clash.plan_id}/").text
    run = Running(scene, event)
    run.gives["second"] = 0
    run.minutes(6)
    assert run.event.expected_shortfall
    assert run.asked_kw().keys() == {"second"}
