from base64 import b64decode

import numpy as np
import pandapower
import pytest

from aggregator.digests.models import PlanDigest
from feids.models.roles import Role
from grid.models import LoadForecast
from tests.scene import FEEDER, Scene
from timeseries import clock
from timeseries.intervals import HOUR


def values(drawing, case, quantity="loading_permille"):
    packed = np.frombuffer(b64decode(drawing["cases"][case][quantity]), "<i2")
    return packed.reshape(len(drawing["times"]), -1)


def by_pandapower(change_at_bus_2_kw):
    """The scene's feeder: each line's loading in permille, and each voltage in permyriad."""
    net = pandapower.create_empty_network()
    for bus in FEEDER.buses:
        pandapower.create_bus(net, 10)
        load_kw = bus.load_kw + (change_at_bus_2_kw if bus.index == 2 else 0)
        pandapower.create_load(net, bus.index, load_kw / 1000)
    pandapower.create_ext_grid(net, 0)
    for line in FEEDER.branches:
        ends, rating_ka = (line.from_bus, line.to_bus), line.rating_kva / 10_000 / np.sqrt(3)
        pandapower.create_line_from_parameters(net, *ends, 1, 0.4, 0.3, 0, rating_ka)
    pandapower.runpp(net, numba=False)
    return 10 * net.res_line.loading_percent.to_numpy(), 10_000 * net.res_bus.vm_pu.to_numpy()


def test_a_plan_is_shown_before_and_after_with_its_rebound(scene):
    scene.add_site("a", max_kw=100, rebound_share=0.5, rebound_minutes=60)
    later = scene.window.end + np.arange(24) * HOUR / 4
    LoadForecast.objects.bulk_create(
        LoadForecast(network=scene.network, start=start, bus_load_kw={"2": 850}) for start in later
    )
    event = scene.request(-80)
    drawing = scene.browser(Role.VIEWER).get(f"/plans/{event.plan_id}/grid/states/").json()

    assert drawing["times"][::5] == ["2030-06-12 14:00 UTC", "2030-06-12 15:15 UTC"]
    assert (drawing["rebound_from"], len(drawing["times"])) == (2, 6)
    # Half of 40 kWh comes back over an hour.
    for case, interval, change_kw in (("before", 0, 0), ("after", 1, -80), ("after", 5, -180)):
        loading, voltage = by_pandapower(change_kw)
        assert values(drawing, case)[interval] == pytest.approx(loading, abs=0.6)
        shown = values(drawing, case, "voltage_permyriad")[interval]
        assert shown == pytest.approx(voltage, abs=0.6)


def test_a_plan_with_no_digest_or_no_site_is_drawn_too(scene):
    scene.add_site("a", max_kw=100)
    viewer = scene.browser(Role.VIEWER)
    served, refused = scene.request(-80), scene.request(-80)
    empty = viewer.get(f"/plans/{refused.plan_id}/grid/states/").json()
    assert empty["cases"]["after"] == empty["cases"]["before"]
    PlanDigest.objects.update(facts={})
    drawing = viewer.get(f"/plans/{served.plan_id}/grid/states/").json()
    assert values(drawing, "after")[0] == pytest.approx(by_pandapower(-80)[0], abs=0.6)


def test_the_forecast_follows_a_booking_at_once(scene):
    scene.add_site("a", max_kw=100)
    viewer, address = scene.browser(Role.VIEWER), f"/grid/{scene.network.pk}/states/"
    assert (values(viewer.get(address).json(), "forecast")[:, 1] > 1000).all()
    scene.request(-80)
    drawing = viewer.get(address).json()
    relieved = np.flatnonzero(values(drawing, "forecast")[:, 1] < 1000)
    assert [drawing["times"][at][11:] for at in relieved] == ["14:00 UTC", "14:15 UTC"]


def test_portfolios_that_share_a_network_each_see_their_own_sites_and_points(scene):
    scene.add_site("ours", history_days=0)
    scene.add_site("elsewhere", bus=3, history_days=0)
    other = Scene(scene.time)
    other.portfolio.networks.add(scene.network)
    address = f"/grid/{scene.network.pk}/states/"
    ours, theirs = (each.browser(Role.VIEWER).get(address).json() for each in (scene, other))
    assert (ours["sites"], ours["points"]) == ({"2": 1, "3": 1}, {"line 1": "line-1"})
    assert (theirs["sites"], theirs["points"]) == ({}, {})
    at_bus = scene.browser(Role.VIEWER).get("/sites/", {"network": scene.network.pk, "bus": 2})
    assert [site.reference for site in at_bus.context["object_list"]] == ["ours"]


def test_a_network_that_cannot_carry_its_loads_says_so(scene):
    LoadForecast.objects.create(network=scene.network, start=clock.now(), load_factor=500)
    answer = scene.browser(Role.VIEWER).get(f"/grid/{scene.network.pk}/states/").json()
    assert "does not converge" in answer["error"]
