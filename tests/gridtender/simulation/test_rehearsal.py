"""Rehearsals over simulated meter histories."""

import json
import pickle
from collections import Counter
from dataclasses import replace
from datetime import UTC, date, datetime, time
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from django.core.management import call_command
from django.db import transaction

from aggregator.models import SettlementLine
from feids.models import Reading
from gridtender.simulation.rehearsal.casting import Casting
from gridtender.simulation.rehearsal.meters import Meters
from gridtender.simulation.rehearsal.response import Conduct
from gridtender.simulation.rehearsal.script import Cast, Member, Metering, Script
from gridtender.simulation.rehearsal.season import NOTICE, by_minute, conduct_in, play
from tests.processes import api_client, eventually
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, iso
from timeseries.schedule import Schedule

START, DAYS = datetime(2019, 4, 8, tzinfo=UTC), 26  # up to Friday 3 May, with Easter
SCRIPT = Script(starts_at=time(17), ends_at=time(18), events=3, power_kw=40, fail_share=0)
SEED = 1


def cast(sizes_kw=(200, 100, 100), noise=0.01, minutes=15):
    shape = (len(sizes_kw), 96 * DAYS)
    power_kw = np.c_[list(sizes_kw)] * np.random.default_rng(1).normal(1, noise, shape)
    members = tuple(Member(f"site {number}", minutes) for number in range(len(sizes_kw)))
    return Cast(members, START, power_kw.round(3), "Europe/Amsterdam", "NL")


def played(given=None, on_event=lambda: None, **changes):
    casting = Casting(given or cast(), replace(SCRIPT, **changes))
    with transaction.atomic():
        season = play(casting.cast, casting.with_order(), on_event)
        lines = SettlementLine.objects.values_list(
            "settlement__event__reference", "booking__site__reference", "amount"
        )
        paid = sums(lines)
        transaction.set_rollback(True)
    return season, paid


def sums(lines):
    paid = Counter()
    for event, site, amount in lines:
        paid[event, site] += Decimal(amount)
    return dict(paid)


def write(folder, given):
    times = pd.date_range(given.start, periods=given.power_kw.shape[1], freq="15min")
    for member, power_kw in zip(given.members, given.power_kw, strict=True):
        table = pd.DataFrame({"start": times.map(iso), "power_kw": power_kw})
        table.to_csv(folder / f"{member.name}.csv", index=False)
    return sorted(folder.glob("*.csv"))


def test_events_fall_on_every_third_working_day_up_to_the_end():
    days = [each.start.date() for each in Casting(cast(), replace(SCRIPT, events=5)).windows]
    # Good Friday and Easter Monday, the 19th and the 22nd, are no working days.
    assert days == [date(2019, *day) for day in ((4, 15), (4, 18), (4, 25), (4, 30), (5, 3))]
    with pytest.raises(InputError, match="allow 5 events at most"):
        Casting(cast(), replace(SCRIPT, events=6))


def test_terms_and_order_go_by_the_days_before_the_season_alone():
    before, changed = Casting(cast(), SCRIPT), cast()
    changed.power_kw[:, changed.column(before.windows[0].start) :] *= 5
    changed.power_kw[0, 96 + 61] = 16777.215
    after = Casting(changed, SCRIPT)
    assert after.flexible_kw == pytest.approx([60, 30, 30], rel=0.01)
    assert after.firm_kw == pytest.approx(before.firm_kw, rel=0.002)


def test_the_firm_offer_follows_each_months_own_load():
    given = cast(noise=0)
    given.power_kw[:, given.column(datetime(2019, 4, 30, 22, tzinfo=UTC)) :] /= 2
    # Sites that never fail give three tenths of their 400 kW, and in May of 200 kW.
    assert Casting(given, SCRIPT).firm_offer().power_kw[3:5, 34] == pytest.approx([120, 60])


def test_simulated_sites_fail_as_often_as_asked_and_together():
    fails = np.array([Conduct.drawn(50, 0.1, 7, event).fails for event in range(2000)])
    assert fails.mean() == pytest.approx(0.1, abs=0.01)
    # Two normal draws with a correlation of 0.3 both lie in their lowest tenth 2.16% of the time.
    assert (fails[:, 1:] & fails[:, :-1]).mean() == pytest.approx(0.0216, abs=0.004)


def test_a_site_starts_late_sheds_no_more_than_it_draws_and_catches_up():
    given = cast((8,), noise=0)
    window = Casting(given, SCRIPT).windows[0]
    meters = Meters(given, SCRIPT, [1], window.start)
    conduct = Conduct(np.array([False]), np.array([3]), np.ones(1), np.ones(1))
    meters.follow(window, np.full((1, 60), 20.0), conduct)
    power_kw = meters.new_readings(window.end + DAY, live=True).power_kw
    assert power_kw[:9].tolist() == pytest.approx([1.6, 0, 0, 0, *[8 + 3.8] * 4, 8])


@pytest.mark.parametrize("metering", Metering)
def test_sites_that_obey_are_settled_for_what_they_gave_and_nothing_is_known_early(db, metering):
    def check():
        newest = Reading.objects.order_by("start").last()
        ages.append(clock.now() - newest.end)

    ages = []
    season, _ = played(on_event=check, metering=metering)
    figures = season.summary()
    assert (figures["accepted"], figures["ordered_kwh"]) == (3, 120)
    assert 114 <= figures["true_kwh"] <= 120
    assert figures["settled_kwh"] == pytest.approx(figures["true_kwh"], abs=4)
    assert figures["revenue"] == pytest.approx(0.3 * figures["settled_kwh"], abs=0.3)
    assert 0.2 < figures["margin"] / figures["revenue"] < 0.32
    assert {age.seconds // 3600 for age in ages} == {0 if metering is Metering.LIVE else 6}
    # At most for starting three minutes late.
    assert season.total("site_penalties") <= 0.05 * 120 * 0.21 / 6


def test_a_placebo_season_is_paid_next_to_nothing(db):
    season, _ = played(is_placebo=True, events=2)
    assert (season.total("true_kwh"), season.total("settled_kwh") < 4) == (0, True)


def test_live_meters_let_the_standby_make_good_a_failure(db):
    failing = {"fail_share": 0.3, "seed": SEED, "ends_at": time(19)}
    live, late = (played(metering=each, **failing)[0] for each in Metering)
    assert sum(site.failed for site in late.sites) > 0
    assert live.total("true_kwh") > late.total("true_kwh") + 20


def test_an_order_beyond_the_sites_is_refused_with_the_reason(db):
    (event,) = played(power_kw=500, events=1)[0].events
    assert (event.is_accepted, event.ordered_kwh, "of the 500.0 kW needed" in event.reason) == (
        False,
        0,
        True,
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--window", "evening"], "like 17:00-19:00. (--window)"),
        (["--window", "17:10-19:00"], "quarter hour. (--window)"),
        (["--events", "0"], "from 1 to 120. (--events)"),
        (["--events", "50"], "events at most"),
        (["--fail-share", "nan"], "(--fail-share)"),
        (["--events", "2", "--fail-share", "0.9"], "no firm offer"),
        (["--country", "US-XX"], "No holidays"),
        (["--report", "/nowhere/report.html"], "cannot be written"),
        (["--column", "other"], "site 0.csv: "),
    ],
)
def test_bad_input_is_refused_before_anything_is_played(tmp_path, flags, message):
    with pytest.raises(InputError) as refusal:
        call_command("rehearse", *write(tmp_path, cast()), *flags)
    assert message in str(refusal.value)


def test_the_command_needs_no_installation_and_repeats_itself(gridtender, tmp_path):
    gridtender.environment["DATABASE_URL"] = "postgresql://nobody@127.0.0.1:1/none"
    flags = ["--events", "2", "--country", "NL", "--fail-share", "0.02", "--json"]
    files, report = write(tmp_path, cast()), tmp_path / "report.html"
    first = gridtender.run("rehearse", *files, *flags)
    second = gridtender.run("rehearse", *files[::-1], *flags, "--report", report)
    assert (first.returncode, second.returncode) == (0, 0), first.stderr + second.stderr
    figures = json.loads(first.stdout)
    assert json.loads(second.stdout) == figures
    assert (figures["accepted"], figures["power_kw"]) == (2, figures["firm_kw"])
    assert (figures["timezone"], "Played 2 of 2" in first.stderr) == ("Europe/Amsterdam", True)
    assert "site 2" in report.read_text()
    assert not gridtender.data_dir.exists()


ENTER = """
import json, pickle
from feids.access.tokens import issue_machine_token
from feids.models.roles import Role
from gridtender.simulation.rehearsal.records import enter
from timeseries.intervals import DAY

records = enter(*pickle.load(open({path!r}, "rb")))
holders = dict(dso=records.point.dso, gateway=records.portfolio, viewer=records.portfolio)
issue = lambda role: issue_machine_token(Role(role), holders[role], name=role, lifetime=99 * DAY)
print(json.dumps({{role: issue(role) for role in holders}}))
"""


@pytest.mark.long
def test_the_running_services_give_the_same_statements(db, gridtender, tmp_path):
    """The server is started anew for each day that matters, with its clock set to that day."""
    terms = {"fail_share": 0.3, "seed": SEED, "metering": Metering.NEXT_DAY, "power_kw": 70}
    given, script = cast(noise=0.03), replace(SCRIPT, **terms)
    season, expected = played(given, **terms)
    assert sum(site.failed for site in season.sites) > 0

    casting, rows = Casting(given, script), [*range(len(given.members))]
    (brief := tmp_path / "brief").write_bytes(pickle.dumps((casting.cast, script)))
    meters, tokens, names = Meters(casting.cast, script, rows, START), {}, {}

    def serve_at(moment):
        gridtender.stop_all()
        gridtender.environment["GRIDTENDER_CLOCK"] = clock.Clock.starting_at(moment, 1).encode()
        url = gridtender.start("serve")["url"]
        if not tokens:
            entered = gridtender.run("shell", "--no-imports", "-c", ENTER.format(path=str(brief)))
            tokens.update(json.loads(entered.stdout.splitlines()[-1]))
        dso, gateways, viewer = (api_client(url, token) for token in tokens.values())
        batch = meters.new_readings(moment, live=False)
        readings = [
            {
                "site": f"{row:05}",
                "start": iso(datetime.fromtimestamp(at, UTC)),
                "minutes": 15,
                "power_kw": kw,
            }
            for row, at, kw in zip(batch.site_id, batch.start, batch.power_kw, strict=True)
        ]
        gateways.post("readings/", json=readings).raise_for_status()

        def statuses():
            return {each["status"] for each in dso.get("congestion-requests/").json()["results"]}

        eventually(lambda: statuses() <= {"settled"})
        return dso, gateways, viewer

    for number, window in enumerate(casting.windows):
        dso, gateways, _ = serve_at(window.start - NOTICE)
        request = {"reference": f"event-{number + 1}", "congestion_point": "all", "power_kw": -70}
        request |= {"start": iso(window.start), "end": iso(window.end)}
        names[dso.post("congestion-requests/", json=request).json()["id"]] = request["reference"]
        setpoints = eventually(lambda api=gateways: api.get("setpoints/").json()["results"])
        changes = {int(each["site"]): Schedule.from_json(each["change"]) for each in setpoints}
        meters.follow(
            window, by_minute(changes, rows, window), conduct_in(script, len(rows), number)
        )
    *_, viewer = serve_at(meters.next_file_with(window.end))
    lines = viewer.get("statement-lines/").json()["results"]
    assert sums((names[line["event"]], line["site"], line["amount"]) for line in lines) == expected
