from datetime import UTC, date, datetime, time
from decimal import Decimal

import numpy as np
import pytest

from aggregator.selection.groups import Group
from feids.models import Asset, Site
from gridtender.simulation.rehearsal.casting import Casting
from gridtender.simulation.rehearsal.records import enter
from gridtender.simulation.rehearsal.script import Script
from gridtender.simulation.runs import stored_cast as casts
from gridtender.simulation.runs.stored_cast import stored_cast
from tests.rehearsals import meter_of
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, Interval

SCRIPT = Script(starts_at=time(17), ends_at=time(19), events=2)


def test_the_records_arrive_in_the_rehearsal_as_they_are_stored(scene):
    site = scene.add_site("a", price="0.11", windows="Mon-Fri", valid_until=date(2030, 12, 31))
    site.contracts.create(valid_from=date(2031, 1, 1), max_reduction_kw=1)
    Site.objects.update(vendor="Cloud", meter_minutes=20, meter_delay_minutes=1440, name="Bakery")
    Asset.objects.create(site=site, reference="Oven", kind="flexible_load", rated_kw=9)
    scene.set_terms(penalty_share=2, utilisation_fee_per_mwh=50)
    cast, warnings = stored_cast(Group(scene.portfolio, scene.point), SCRIPT, None)
    assert warnings == []
    starts = cast.start.timestamp() + 900 * np.arange(7 * 96)
    assert cast.power_kw[0] == pytest.approx(scene.usual_kw(site, starts))
    assert not any(text in repr(cast.members) for text in ("Bakery", "Oven", "ean-a"))

    records = enter(cast, SCRIPT)
    [copy], terms = records.contracts, records.point.dso.contracts.get()
    assert (copy.max_reduction_kw, copy.windows) == (50, "Mon-Fri")
    assert copy.price_per_kwh == Decimal("0.11")
    assert (copy.site.vendor, copy.site.meter_minutes) == ("Cloud", 30)
    assert not cast.members[0].is_live
    assert copy.site.assets.get().rated_kw == 9
    assert (terms.penalty_share, terms.price_per_kwh(0)) == (2, Decimal("0.3"))


def test_a_site_that_is_settled_on_a_load_plays_as_that_load(scene):
    site = scene.add_site("a")
    car = site.assets.create(reference="car", kind="ev_charger", rated_kw=11)
    battery = site.assets.create(reference="store", kind="battery", rated_kw=5, capacity_kwh=9)
    scene.meter(meter_of(car), Interval(clock.now() - DAY, clock.now()), power_kw=7, minutes=30)
    site.contracts.update(settled_on=car)
    cast, warnings = stored_cast(Group(scene.portfolio), SCRIPT, None)
    [member] = cast.members
    assert (cast.power_kw.tolist(), member.meter_minutes, warnings) == ([[7] * 96], 30, [])
    assert [asset["kind"] for asset in member.assets] == ["ev_charger"]
    site.contracts.update(settled_on=battery)
    cast, [warning] = stored_cast(Group(scene.portfolio), SCRIPT, None)
    assert cast.power_kw.min() > 50
    assert "not their battery's" in warning


def test_who_takes_part(scene):
    sites = {name: scene.add_site(name, history_days=1) for name in ("a", "new", "twin", "out")}
    scene.add_site("beside", bus=3, history_days=1)
    sites["new"].contracts.all().delete()
    Site.objects.filter(reference="twin").update(connection_id="ean-a")
    group = Group(scene.portfolio, scene.point, left_out=[sites["out"].pk])
    cast, warnings = stored_cast(group, SCRIPT, None)
    assert [member.name for member in cast.members] == [sites["a"].subject, sites["new"].subject]
    assert cast.members[1].contract == {}
    assert [text.split()[2] + text[-3:] for text in warnings] == ["have 1.", "are 1."]


@pytest.mark.parametrize(("history_days", "days_back"), [(8, 7), (2, 1), (0, None)])
def test_a_day_with_a_real_event_never_passes_for_the_usual_load(scene, history_days, days_back):
    terms = {"history_days": history_days, "baseline_method": "nominated", "nominated_kw": 100}
    asked = scene.add_site("asked", **terms)
    other = scene.add_site("other", bus=3, history_days=history_days)
    scene.deliver(scene.request(-40))
    midnight = datetime(2030, 6, 12, tzinfo=UTC)
    scene.meter(other, Interval(midnight, midnight + DAY))
    scene.meter(asked, Interval(clock.now(), midnight + DAY))
    scene.time.set(midnight + DAY)
    cast, [warning] = stored_cast(Group(scene.portfolio), SCRIPT, None)
    starts = midnight.timestamp() + 900 * np.arange(96)
    assert cast.power_kw[1, -96:] == pytest.approx(scene.usual_kw(other, starts))
    if days_back:
        earlier_kw = scene.usual_kw(asked, starts - days_back * 86400)
        assert cast.power_kw[0, -96:] == pytest.approx(earlier_kw)
        assert "stand in: 1." in warning
    else:
        assert np.isnan(cast.power_kw[0]).all()
        assert "unread: 1." in warning


@pytest.mark.parametrize("ends_at", [time(23), time(0), time(2)])
def test_the_last_event_starts_on_the_last_day(scene, ends_at):
    scene.add_site("a", history_days=30)
    script = Script(starts_at=time(22), ends_at=ends_at, events=2)
    cast, _ = stored_cast(Group(scene.portfolio), script, date(2030, 6, 4))
    assert [window.start.date() for window in Casting(cast, script).windows] == [
        date(2030, 5, 30),
        date(2030, 6, 4),
    ]


def test_many_sites_take_fewer_events(scene, monkeypatch):
    scene.add_site("a", history_days=120)
    monkeypatch.setattr(casts, "MAX_SITE_DAYS", 100)
    script = Script(starts_at=time(17), ends_at=time(19), events=10)
    with pytest.raises(InputError, match="takes 9 events at most"):
        stored_cast(Group(scene.portfolio), script, None)
    assert stored_cast(Group(scene.portfolio), SCRIPT, None)[0].span.duration == 100 * DAY
