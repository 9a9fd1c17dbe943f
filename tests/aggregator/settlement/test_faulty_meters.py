"""One site draws 100 kW, and is asked for 40 kW less during half an hour: 20 kWh."""

import io

import numpy as np
import pytest
from django.core.management import call_command

from aggregator.events.lifecycle import review
from aggregator.models import Review, SettlementLine
from feids.models.roles import Role
from tests.openadr import Client3, Ven2, data_point, resource
from timeseries import clock
from timeseries.intervals import DAY, HOUR, QUARTER_HOUR, Interval, iso

pytestmark = pytest.mark.flat_loads
CODE = 16777.215


@pytest.fixture
def site(scene):
    return scene.add_site("a", max_kw=40, history_days=0)


@pytest.fixture
def code_at():
    """How long before the event the history holds an error code, if it does."""


@pytest.fixture
def event(scene, site, code_at):
    history = Interval(clock.now() - 14 * DAY, clock.now())
    is_code = [bool(code_at) and q.start == scene.window.start - code_at for q in history.split()]
    scene.meter(site, history, np.where(is_code, CODE, 100))
    event = scene.request(-40)
    before = Interval(clock.now(), event.start)
    scene.go_to(event.start)
    scene.meter(site, before)
    scene.time.set(event.end + HOUR)
    return event


@pytest.fixture
def by_file(tmp_path, event):
    def send(header, *rows, start=event.start):
        lines = (f"{iso(start + n * QUARTER_HOUR)},{row}" for n, row in enumerate(rows))
        (tmp_path / "a.csv").write_text("\n".join([header, *lines]))
        call_command("import_readings", tmp_path, stdout=io.StringIO())

    return send


def delivered_kwh(scene, event):
    """Once the event is settled, and the workers have taken up the news of readings."""
    scene.go_to(max(clock.now(), event.end + 20 * DAY), event)
    assert event.status == "settled"
    if Review.objects.filter(event=event).exists():
        review(event.pk)
    lines = SettlementLine.objects.filter(booking__event=event)
    return pytest.approx(sum(float(line.delivered_kwh) for line in lines))


@pytest.mark.parametrize("code_at", [DAY])
def test_an_error_code_in_a_baseline_day_pays_no_idle_site(scene, site, event):
    assert site.readings.filter(power_kw=CODE).exists()
    scene.meter(site, event.window)
    assert delivered_kwh(scene, event) == 0


@pytest.mark.parametrize("code_at", [DAY + 2 * HOUR])
def test_an_error_code_in_a_lead_in_costs_an_obedient_site_nothing(scene, site, event):
    assert site.readings.filter(power_kw=CODE).exists()
    scene.meter(site, event.window, 60)
    assert delivered_kwh(scene, event) == 20


@pytest.mark.parametrize("flag", ["Missing", "Estimated", "Suspect"])
def test_flagged_zeros_prove_nothing_until_readings_come(scene, event, by_file, flag):
    by_file("start,kW,quality", f"0,{flag}", f"0,{flag}", "100,OK")
    assert delivered_kwh(scene, event) == 0
    by_file("start,kW,quality", "60,OK", "60,OK")
    assert delivered_kwh(scene, event) == 20


def test_a_report_of_missing_data_proves_nothing(scene, site, event):
    demand = resource("DEMAND", 0, 0, start=event.start)
    for slot in demand["intervals"]:
        slot["payloads"].append({"type": "DATA_QUALITY", "values": ["MISSING"]})
    ven = Client3(site)
    assert ven.report(ven.get("events")[0], demand).status_code == 201
    assert delivered_kwh(scene, event) == 0


@pytest.mark.parametrize(("after", "expected"), [((5100, 5125), 0), ((5050, 5075), 20)])
def test_a_register_in_a_file_proves_a_shed_but_not_a_freeze(
    scene, event, by_file, after, expected
):
    totals = (5000, 5025, 5025, 5025, *after)
    by_file("time,meter reading kWh", *totals, start=event.start - QUARTER_HOUR)
    assert delivered_kwh(scene, event) == expected


def test_a_catch_up_in_a_later_report_takes_the_delivery_back(scene, site, event):
    (ven := Ven2(site)).register()
    ven.offer(data_point(unit="REAL_ENERGY"))
    for quarter, kwh in enumerate([5000, 5025, 5025, 5025], start=-1):
        ven.report((event.start + quarter * QUARTER_HOUR, None, kwh))
    assert delivered_kwh(scene, event) == 20
    ven.report((event.end + QUARTER_HOUR, None, 5100))
    assert delivered_kwh(scene, event) == 0


def test_only_an_admin_accepts_a_suspect_value_and_then_it_is_paid(scene, site, event, by_file):
    by_file("start,kW,quality", "60,Suspect", "60,Suspect")
    assert delivered_kwh(scene, event) == 0
    admin, operator = scene.browser(Role.ADMIN), scene.browser(Role.OPERATOR)
    page, accept = f"/sites/{site.pk}/readings/", f"/sites/{site.pk}/readings/accept/"
    for address in (page, "/data-quality/"):
        assert accept in admin.get(address).text
        assert "The meter showed a fault" in (shown := operator.get(address).text)
        assert accept not in shown

    span = {"start": event.start.isoformat(), "end": event.end.isoformat()}
    assert operator.post(accept, span).status_code == 403
    assert "Give the start" in admin.post(accept, {"start": "soon"}, follow=True).text
    assert "Accepted 2 readings" in admin.post(accept, span, follow=True).text
    assert "any longer" in admin.post(accept, span, follow=True).text
    assert site.changes.get().author.startswith("admin-")
    assert delivered_kwh(scene, event) == 20
