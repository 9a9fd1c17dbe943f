import numpy as np

from aggregator.progress import progress_of
from feids.models import Setpoint
from feids.setpoints import answer_setpoint
from tests.scene import USUAL_KW
from timeseries.intervals import MINUTE, Interval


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
