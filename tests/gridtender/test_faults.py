"""Faults: a few on real processes, and those that need a clock or a disk under our control."""

import json
import subprocess
import sys
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from django.db import OperationalError, connection

from aggregator.events.lifecycle import advance, review
from aggregator.models import Event, SettlementLine
from benchmarks.faults import damage
from blockchain import ledger
from blockchain.models import Audit
from feids.models import Reading, Setpoint
from feids.models.roles import Role
from tests.scene import REQUESTS, USUAL_KW, Scene
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval, iso

AMSTERDAM = ZoneInfo("Europe/Amsterdam")


def test_two_machines_share_the_work_and_lose_nothing_to_faults():
    """Two web servers, two of each worker and two schedulers, on one PostgreSQL and one Redis."""
    script = "import json, benchmarks.faults as f; print(json.dumps(f.endure(5, 5, 2, 0)))"
    result = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, timeout=900)
    figures = json.loads(result.stdout.splitlines()[-1])
    harm = {key: figures[key] for key in ("lost", "duplicated", "unsettled", "broken_ledgers")}
    assert harm == dict.fromkeys(harm, 0), result.stdout
    # On a busy host, a fault may miss its stage more than once.
    assert (figures["runs"] >= 3, figures["machines_at_work"]) == (True, 2)
    assert figures["readings"] > 1000
    assert figures["failed_calls"] > 0


@pytest.mark.flat_loads
def test_the_benchmarks_checks_notice_damage(scene):
    site = scene.add_site("a")
    event = scene.request(-20)
    assert not damage.is_settled(event)
    scene.deliver(event)
    assert (damage.is_settled(event), damage.duplicates(event)) == (True, 0)

    told = [{"start": iso(event.start), "power_kw": kw} for kw in (USUAL_KW - 20, 1.0)]
    assert damage.lost_readings(site.pk, told) == 1
    ledger.append(ledger.Record("event.started", [event.subject], {}))
    assert damage.duplicates(event) == 1
    paid_again = SettlementLine.objects.exclude(booking=None).get()
    paid_again.pk = None
    paid_again.save()
    assert damage.duplicates(event) == 3
    assert damage.is_ledger_whole()
    Audit.objects.create(checked_at=clock.now(), fault="Entry 3 was changed.")
    assert not damage.is_ledger_whole()


@contextmanager
def no_room_in(table):
    """PostgreSQL's own error for a table that cannot grow."""
    with connection.cursor() as cursor:
        cursor.execute(
            f"""CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql
                AS $$ BEGIN RAISE disk_full; END $$;
                CREATE TRIGGER no_room BEFORE INSERT ON {table} EXECUTE FUNCTION no_room()"""
        )
        try:
            yield
        finally:
            cursor.execute("DROP FUNCTION no_room CASCADE")


def test_a_full_disk_acknowledges_nothing_and_each_step_is_taken_later(transactional_db, time):
    scene = Scene(time, is_flat=True)
    site = scene.add_site("a")
    gateway, body = scene.api(Role.GATEWAY, site), scene.body(-20)
    reading = {"start": iso(clock.now()), "minutes": 1, "power_kw": USUAL_KW}
    gateway.raise_request_exception = scene.dso_api.raise_request_exception = False
    # Each table is the last that its transaction writes to.
    with no_room_in("feids_rollup"):
        assert gateway.post("/api/v1/readings/", reading).status_code == 503
    assert not Reading.objects.filter(start=clock.now()).exists()
    with no_room_in("blockchain_entry"):
        assert scene.dso_api.post(REQUESTS, body).status_code == 503
    assert scene.dso_api.post(REQUESTS, body).status_code == 201

    event = Event.objects.get()
    scene.meter(site, event.window, USUAL_KW - 20)
    for moment in (clock.now(), event.start, event.end):
        scene.time.set(moment)
        before = Event.objects.values().get()
        with no_room_in("blockchain_entry"), pytest.raises(OperationalError, match="disk_full"):
            advance(event.pk)
        assert Event.objects.values().get() == before
        scene.go_to(moment, event)
    assert (event.settlement.delivered_kwh, damage.duplicates(event)) == (10, 0)
    assert damage.is_ledger_whole()


@pytest.mark.flat_loads
@pytest.mark.parametrize(
    ("start", "end", "hours"),
    [
        ("2030-03-31T01:30+01:00", "2030-03-31T03:30+02:00", 1),
        ("2030-10-27T01:30+02:00", "2030-10-27T03:30+01:00", 3),
    ],
)
def test_an_event_across_a_clock_change_is_paid_for_the_time_that_passed(scene, start, end, hours):
    window = Interval(*(datetime.fromisoformat(each).astimezone(UTC) for each in (start, end)))
    scene.time.set(window.start - 3 * HOUR)
    scene.portfolio.timezone = AMSTERDAM.key
    scene.portfolio.save()
    scene.add_site("a", history_days=30, price="0.10", windows="Sun 01:00-04:00")
    scene.set_terms(price_tiers={"0": "200"})
    event = scene.request(-20, start=start, end=end)
    assert len(event.ordered) == 4 * hours
    scene.deliver(event)
    settlement = event.settlement
    assert (settlement.is_final, settlement.delivered_kwh) == (True, 20 * hours)
    assert (settlement.revenue, settlement.customer_payments) == (4 * hours, 2 * hours)
    page = scene.browser(Role.OPERATOR).get(event.get_absolute_url()).text
    assert "CET" in page
    assert "CEST" in page


@pytest.mark.flat_loads
def test_a_restart_after_the_end_settles_and_pays_for_readings_that_were_kept(scene):
    site = scene.add_site("a", price="0.10")
    event = scene.request(-20)
    scene.go_to(event.end + 3 * DAY, event)
    assert (event.status, event.settlement.customer_payments) == ("settled", 0)

    scene.meter(site, event.window, USUAL_KW - 20, minutes=1)
    review(event.pk)
    event.settlement.refresh_from_db()
    assert event.settlement.customer_payments == Decimal("1.00")
    assert (damage.duplicates(event), Setpoint.objects.get().modification) == (0, 0)


def test_a_request_that_was_never_planned_is_rejected_after_its_end(scene):
    scene.add_site("a")
    scene.dso_api.post(REQUESTS, scene.body(-20))
    scene.go_to(scene.window.end + MINUTE, event := Event.objects.get())
    assert event.status == "rejected"
    assert "before its end" in event.reason
    assert not Setpoint.objects.exists()
