import numpy as np
import pytest

from aggregator.events.progress import progress_of
from feids.models import Setpoint
from feids.setpoints.distribution import answer_setpoint
from grid.models import Network
from tests.scene import USUAL_KW
from timeseries.intervals import MINUTE, Interval


@pytest.mark.flat_loads
def test_each_site_shows_how_it_is_doing(scene):
    sites = {name: scene.add_site(name, max_kw=20) for name in ("good", "weak", "out", "mute")}
    event = scene.request(-80)
    answer_setpoint(Setpoint.objects.get(site=sites["out"]).pk, Setpoint.Opt.OUT)
    so_far = Interval(event.start, event.start + 20 * MINUTE)
    scene.go_to(so_far.end, event)
    for name, change_kw in {"good": -20, "weak": -5, "out": 0}.items():
        scene.meter(sites[name], so_far, USUAL_KW + change_kw, minutes=1)

    progress = progress_of(event)
    assert {site.booking.site.reference: site.state for site in progress.sites} == {
        "good": "delivering",
        "weak": "short",
        "out": "opted_out",
        "mute": "silent",
    }
    assert (progress.latest, progress.delivered_kw[19]) == (19, -25)
    assert np.isnan(progress.loading_percent[20:]).all()


@pytest.mark.parametrize(("loads_include_sites", "bus_kw"), [(True, 1050), (False, 850)])
@pytest.mark.flat_loads
def test_a_site_that_falls_silent_stops_counting_as_relief(scene, loads_include_sites, bus_kw):
    Network.objects.update(loads_include_sites=loads_include_sites)
    for interval in scene.window.split():
        scene.network.forecasts.create(start=interval.start, bus_load_kw={"2": bus_kw})
    steady, cut_off = (scene.add_site(name, max_kw=40) for name in "ab")
    event = scene.request(-80)
    scene.go_to(event.start + 20 * MINUTE, event)
    for site, minutes in ((steady, 20), (cut_off, 10)):
        span = Interval(event.start, event.start + minutes * MINUTE)
        scene.meter(site, span, USUAL_KW - 40, minutes=1)
    # 970 and then 1,010 kW, at 0.991 pu, on a line rated for 1,000 kVA.
    assert progress_of(event).loading_percent[[5, 15]] == pytest.approx([97.9, 101.9], abs=0.1)
