from dataclasses import replace

import numpy as np
import pytest
from django.core import mail

from aggregator.models import Event
from feids.models import Customer, Setpoint, Site
from feids.models.roles import Role
from feids.readings.conditions import store_conditions
from grid.store import add_version
from tests.running import Running, empty_outbox, join
from tests.scene import FEEDER
from timeseries.schedule import Schedule


@pytest.fixture
def post(scene):
    browser = scene.browser(Role.OPERATOR)

    def send(node, **fields):
        body = {
            "node": node.pk,
            "network": scene.network.pk,
            "scheme": "relative",
            "control": "explicit",
            "reference": "by hand",
            "start": f"{scene.window.start:%Y-%m-%dT%H:%M}",
            "end": f"{scene.window.end:%Y-%m-%dT%H:%M}",
            "target_kw": -30,
            "price_per_mwh": 100,
            "step_minutes": 15,
            "accuracy_w": 0.5,
        }
        answer = browser.post("/dispatch/new/", body | fields, follow=True)
        scene.work()
        return answer

    return send


def setpoints(scene):
    rows = scene.api(Role.GATEWAY, scene.portfolio).get("/api/v1/setpoints/").data["results"]
    return {row["site"]: row for row in rows}


def powers(steps):
    return [step["power_kw"] for step in steps]


@pytest.mark.flat_loads
def test_an_absolute_order_reaches_sites_and_assets_and_is_settled(scene, post):
    cheap, dear = scene.add_site("cheap", max_kw=20, price="0.05"), scene.add_site("dear")
    cheap.assets.create(reference="boiler", kind="boiler", rated_kw=12, on_off=True)
    cheap.assets.create(reference="fans", kind="flexible_load", rated_kw=30, cost_per_kwh="0.01")
    scene.calm_after()
    page = post(join(scene, "Node", cheap, dear), scheme="absolute", target_kw=170)
    assert "Load dispatch" in page.text
    told = setpoints(scene)
    assert (powers(told["cheap"]["level"]), powers(told["dear"]["level"])) == ([80, 80], [90, 90])
    assert {each["asset"]: powers(each["change"]) for each in told["cheap"]["assets"]} == {
        "boiler": [-12],
        "fans": [-8],
    }
    event = Event.objects.get()
    scene.deliver(event)
    assert (event.settlement.delivered_kwh, float(event.settlement.revenue)) == (15, 1.5)


def test_a_planned_volume_is_split_over_assets_and_never_changed(scene):
    site = scene.add_site("a")
    site.assets.create(
        reference="battery", kind="battery", rated_kw=40, capacity_kwh=10, efficiency=1
    )
    site.assets.create(reference="fans", kind="flexible_load", rated_kw=25, cost_per_kwh="0.1")
    scene.calm_after()
    scene.request(-30)
    told = setpoints(scene)["a"]
    assert (powers(told["change"]), told["level"]) == ([-30, -30], [])
    by_asset = {each["asset"]: Schedule.from_json(each["change"]) for each in told["assets"]}
    # The battery is taken to be half full.
    assert (by_asset["battery"].volume_kwh, by_asset["fans"].volume_kwh) == (5, 10)


def test_a_dispatch_by_the_minute_is_monitored_too(scene, post):
    sites = [scene.add_site("a", price="0.05"), scene.add_site("spare")]
    post(join(scene, "Node", *sites), step_minutes=1)
    assert len(setpoints(scene)["a"]["change"]) == 30
    run = Running(scene, Event.objects.get())
    run.gives["a"] = 0
    run.minutes(1)
    assert run.asked_kw() == {"a": -30, "spare": -30}


@pytest.mark.flat_loads
def test_time_of_use_charges_at_a_negative_price_and_gives_back_at_a_high_one(scene, post):
    site = scene.add_site("a", bus=3, price="0", max_increase_kw=50)
    site.assets.create(reference="b", kind="battery", rated_kw=10, capacity_kwh=40, efficiency=0.81)
    node = join(scene, "Node", site)
    assert "No price is stored for 2030-06-12 14:00 UTC" in post(node, scheme="time_of_use").text
    starts = int(scene.window.start.timestamp()) + np.array([0, 900])
    prices = {"price_per_kwh": np.array([-0.2, 0.4])}
    store_conditions(scene.portfolio.pk, starts, np.array([15, 15]), prices)
    post(node, scheme="time_of_use")
    assert powers(setpoints(scene)["a"]["change"]) == [10, -8.1]
    event = Event.objects.get()
    run = Running(scene, event)
    run.minutes(2)
    assert run.timeline() == []
    run.finish()
    assert float(event.settlement.revenue) == pytest.approx((10 * 0.2 + 8.1 * 0.4) / 4, abs=0.01)


def test_implicit_customers_are_invited_and_counted_on_in_part(scene, post, settings):
    settings.CAN_SEND_EMAIL = True
    invited, controlled = scene.add_site("<home> & co"), scene.add_site("plant", price="0.01")
    Site.objects.filter(pk=invited.pk).update(control="implicit")
    Customer.objects.update(email="owner@example.org")
    post(join(scene, "Node", invited, controlled), control="implicit", target_kw=-9)
    empty_outbox()
    assert [setpoint.change.power_kw for setpoint in Setpoint.objects.all()] == [(-30, -30)]
    [email] = mail.outbox
    assert email.subject == "An invitation to move your use of electricity at 2030-06-12 14:00 UTC"
    assert "<home> & co" in email.body
    assert "14:00 UTC – 14:30 UTC: 30.0\N{NO-BREAK SPACE}kW less" in email.body

    scene.browser(Role.OPERATOR).post(f"/events/{Event.objects.get().pk}/cancel/")
    empty_outbox()
    assert mail.outbox[1].subject.startswith("Cancelled")


def test_a_site_that_the_grid_does_not_bear_is_held_back(scene, post):
    nearly_full = replace(FEEDER.buses[3], load_kw=960)
    buses = (*FEEDER.buses[:2], replace(FEEDER.buses[2], load_kw=500), nearly_full)
    add_version(scene.network, replace(FEEDER, buses=buses), "full.json")
    cheap = scene.add_site("cheap", bus=3, price="0.01", max_increase_kw=50)
    post(join(scene, "Node", cheap, scene.add_site("dear", max_increase_kw=50)), target_kw=50)
    assert {name: powers(row["change"])[0] for name, row in setpoints(scene).items()} == {
        "cheap": 25,
        "dear": 25,
    }


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"target_kw": -80}, "target_kw", "miss this by up to 30.000 kW"),
        ({"target_kw": ""}, "target_kw", "needs a power"),
        ({"target_kw": "nan"}, "target_kw", "Enter a number"),
        ({"target_kw": 0}, "__all__", "nothing to dispatch"),
        ({"control": "implicit"}, "control", "no implicit site"),
        ({"step_minutes": 1, "end": "2030-06-12T19:00"}, "end", "4 hours at most"),
        ({"start": "2030-06-12T11:58"}, "start", "in the past"),
    ],
)
def test_what_cannot_be_done_is_refused_at_its_field(scene, post, fields, field, words):
    page = post(join(scene, "Node", scene.add_site("a")), **fields)
    assert words in page.context["form"].errors[field][0]
    assert not Event.objects.exists()
