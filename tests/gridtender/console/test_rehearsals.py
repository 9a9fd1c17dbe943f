"""The job and its pages, with made-up results. test_rehearsing.py has the real engine."""

import io
from dataclasses import replace
from decimal import Decimal
from threading import Event
from types import SimpleNamespace
from zipfile import ZipFile

import psycopg
import pytest
from django.db import connection

from aggregator.register.erasure import erase_customer
from aggregator.register.personal_data import export_customer
from feids.access.changes import COMMAND_LINE
from feids.models import Site
from feids.models.roles import Role
from gridtender.simulation.rehearsal.running import rehearse
from gridtender.simulation.runs import tasks, worker
from gridtender.simulation.runs.keeping import result_of
from gridtender.simulation.runs.models import RehearsalRun, RehearsedSite
from gridtender.simulation.runs.operations import cancel_rehearsal
from tests import rehearsals as made_up
from tests.scene import Scene
from timeseries.errors import InputError

NEW = "/rehearsals/new/"


def pretend(cast, script, **_):
    sites = [made_up.site(member.name, usual_kw=123.456) for member in cast.members]
    events = [made_up.event(revenue=Decimal(script.price_per_mwh) / 10)]
    season = replace(made_up.season(events, sites), script=replace(script, power_kw=50))
    warning = f"Look at {cast.members[0].name}."
    return made_up.rehearsal(season, placebo=season, other_seeds=(season,), warnings=(warning,))


@pytest.fixture
def desk(scene, monkeypatch):
    monkeypatch.setattr(worker, "rehearse", pretend)
    sites = [scene.add_site(name, history_days=1) for name in ("bakery", "dairy", "forge")]
    browser = scene.browser(Role.ADMIN)

    def post(query="", **changes):
        form = browser.get(NEW + query).context["form"]
        shown = {field.name: field.value() for field in form if field.value() is not None}
        return browser.post(NEW, shown | {"portfolio": scene.portfolio.pk} | changes)

    def ask(query="", *, is_played=True, **changes):
        assert post(query, **changes).status_code == 302
        if is_played:
            worker.work_on(RehearsalRun.objects.first().pk)
        return RehearsalRun.objects.first()

    return SimpleNamespace(browser=browser, post=post, ask=ask, sites=sites)


def test_a_run_starts_from_an_earlier_ones_terms_and_the_two_are_compared(scene, desk):
    scene.set_terms(price_tiers={"100": "150", "120": "900"}, utilisation_fee_per_mwh=50)
    first = desk.ask(congestion_point=scene.point.pk, left_out="forge", metering="next-day")
    assert first.script.price_per_mwh == 200
    assert [site.name for site in result_of(first).season.sites] == ["bakery", "dairy"]
    second = desk.ask(f"?like={first.pk}", price_per_mwh=500, last_day="")
    assert second.script == replace(first.script, price_per_mwh=500)
    assert (second.point, second.left_out.get()) == (scene.point, desk.sites[2])
    assert desk.browser.get(f"{NEW}?like={first.pk}").context["form"]["last_day"].value().day == 8

    page = desk.browser.get("/rehearsals/compare/", {"run": [second.pk, first.pk]})
    margin = next(row for row in page.context["figures"] if row[0] == "Margin")
    assert [cell.split()[0] for cell in margin[1:]] == ["−1.00", "29.00", "+30.00"]
    assert page.text.count("Differs") == 1
    assert b",29.0" in desk.browser.get("/rehearsals/?export=csv&sort=margin").getvalue()


def test_only_ones_own_completed_runs_are_compared_or_copied(scene, desk):
    done, also, waiting = desk.ask(), desk.ask(), desk.ask(is_played=False)
    outsider = Scene(scene.time).browser(Role.ADMIN)
    for browser, keys in (
        (desk.browser, [done.pk]),
        (desk.browser, [done.pk, waiting.pk]),
        (desk.browser, [done.pk, "x"]),
        (desk.browser, [done.pk, 10**30]),
        (outsider, [done.pk, also.pk]),
    ):
        assert "Tick two" in browser.get("/rehearsals/compare/", {"run": keys}, follow=True).text
    assert {outsider.get(NEW, {"like": key}).status_code for key in (done.pk, "x")} == {404}


@pytest.mark.parametrize(
    "wrong",
    [
        {"starts_at": "17:05"},
        {"starts_at": ""},
        {"ends_at": "17:00"},
        {"events": 121},
        {"fail_share": 10},
        {"power_kw": "nan"},
        {"left_out": "bakery\nmill"},
        {"last_day": "2029-01-01"},
        {"last_day": "9999-12-31"},
        {"baseline_method": "nominated"},
    ],
)
def test_bad_input_is_shown_at_its_field_and_starts_nothing(desk, wrong):
    assert [*desk.post(**wrong).context["form"].errors] == [*wrong]
    assert not RehearsalRun.objects.exists()


def test_what_cannot_be_rehearsed_is_refused_at_once(scene, desk):
    everyone = "bakery\ndairy\nforge"
    assert "no site in this group" in desk.post(left_out=everyone).text
    scene.add_site("unmetered", history_days=0)
    assert "no readings" in desk.post(left_out=everyone).text
    for _ in range(3):
        desk.ask(is_played=False)
    assert "3 rehearsals under way" in desk.post().text


def test_the_engines_refusal_is_shown_with_a_way_back(desk, monkeypatch):
    monkeypatch.setattr(worker, "rehearse", rehearse)
    run = desk.ask(events=7)
    page = desk.browser.get(run.get_absolute_url())
    assert run.status == "failed"
    assert "allow 0 events at most" in page.text
    assert f"?like={run.pk}" in page.text


def test_a_lost_nudge_is_swept_up_and_a_run_that_keeps_crashing_is_given_up(desk, monkeypatch):
    desk.ask()
    run = desk.ask(is_played=False)
    monkeypatch.setattr(tasks, "nudge", lambda task, key: task(str(key)))
    monkeypatch.setattr(worker, "rehearse", lambda *_, **__: 1 / 0)
    for _ in range(3):
        with pytest.raises(ZeroDivisionError):
            tasks.sweep_runs()
    tasks.sweep_runs()
    assert "kept breaking off" in desk.browser.get(run.get_absolute_url()).text


def test_two_workers_never_play_one_run(desk):
    run, parameters = desk.ask(is_played=False), connection.get_connection_params()
    with psycopg.connect(**parameters) as other:
        other.execute("SELECT pg_advisory_lock(hashtextextended(%s, 0))", [f"rehearsal:{run.pk}"])
        worker.work_on(run.pk)
        assert RehearsalRun.objects.get().attempts == 0
        other.execute("SELECT pg_advisory_unlock_all()")
    worker.work_on(run.pk)
    worker.work_on(run.pk)
    assert (RehearsalRun.objects.get().attempts, RehearsedSite.objects.count()) == (1, 3)


@pytest.mark.parametrize("stop", [cancel_rehearsal, RehearsalRun.delete])
def test_cancelling_or_deleting_stops_the_engine(desk, monkeypatch, stop):
    played, wait = [], worker.wait

    def go_on(cast, script, on_progress, **_):
        for number in range(1, 3000):
            on_progress(1, 4)
            played.append(number)
            Event().wait(0.01)
        raise InputError("It was never stopped.")

    def stop_once_shown(*arguments):
        if shown := RehearsalRun.objects.filter(progress=0.25).first():
            stop(shown)
        return wait(*arguments)

    monkeypatch.setattr(worker, "rehearse", go_on)
    monkeypatch.setattr(worker, "wait", stop_once_shown)
    monkeypatch.setattr(worker, "REPORT_SECONDS", 0.02)
    run = desk.ask()
    assert run is None or (run.status, run.result) == ("cancelled", None)
    assert 0 < len(played) < 2999


def test_staff_read_a_report_and_only_admins_act(scene, desk):
    run, viewer = desk.ask(), scene.browser(Role.VIEWER)
    url = run.get_absolute_url()
    assert "Change the terms" not in viewer.get(url).text
    assert "Look at bakery." in viewer.get(f"{url}report/").text
    assert "ended already" in desk.browser.post(f"{url}cancel/", follow=True).text
    assert "is deleted" in desk.browser.post(f"{url}delete/", follow=True).text
    assert not RehearsedSite.objects.exists()


def test_a_customers_export_holds_their_results_and_erasure_removes_them(desk):
    Site.objects.filter(reference="bakery").update(name="Corner shop")
    run, without = desk.ask(), desk.ask(left_out="bakery")
    assert "Look at Corner shop (bakery)." in desk.browser.get(run.get_absolute_url()).text
    export_customer(desk.sites[0].customer, file := io.BytesIO())
    assert ZipFile(file).read("rehearsals.rehearsedsite.csv").count(b"\n") == 2

    erase_customer(desk.sites[0].customer, COMMAND_LINE)
    pages = [
        f"{each.get_absolute_url()}{end}" for each in (run, without) for end in ("", "report/")
    ]
    pages += [f"/rehearsals/compare/?run={run.pk}&run={without.pk}", f"{NEW}?like={without.pk}"]
    texts = [desk.browser.get(page).text for page in pages]
    stored = repr([[*model.objects.values()] for model in (RehearsalRun, RehearsedSite)])
    assert not any(name in text for text in (*texts, stored) for name in ("bakery", "Corner"))
    assert "Look at an erased site." in texts[0]
    assert "are not listed: 1." in texts[0]
    assert not RehearsedSite.objects.filter(site=desk.sites[0]).exists()


def test_a_site_that_is_erased_during_a_run_is_not_kept(desk, monkeypatch):
    def erase_meanwhile(run, cast):
        erase_customer(desk.sites[0].customer, COMMAND_LINE)
        return pretend(cast, run.script)

    monkeypatch.setattr(worker, "_play", erase_meanwhile)
    assert {row.site.reference for row in desk.ask().sites.all()} == {"dairy", "forge"}
