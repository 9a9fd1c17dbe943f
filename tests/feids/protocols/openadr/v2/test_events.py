from datetime import timedelta

from django.db import transaction

from aggregator.events.requests import cancel_request
from feids.models import Setpoint
from feids.setpoints.distribution import distribute_setpoints
from tests.openadr import code_of
from tests.scene import booked_kw
from timeseries.intervals import DAY, HOUR, MINUTE, Interval
from timeseries.schedule import Schedule


def signals_of(event):
    return {
        (signal["signal_name"], signal["signal_type"]): [
            step["signal_payload"] for step in signal["intervals"]
        ]
        for signal in event["event_signals"]
    }


def described(events, field):
    return [event["event_descriptor"][field] for event in events]


def later(scene, by=3 * HOUR):
    return Interval(scene.window.start + by, scene.window.end + by)


def modify(**fields):
    setpoint = Setpoint.objects.get()
    vars(setpoint).update(fields)
    with transaction.atomic():
        distribute_setpoints([], [setpoint])


def test_a_setpoint_arrives_as_three_signals_until_it_is_answered(scene, ven):
    assert ven.poll()["is"] == "oadrResponse"
    scene.request(None, profile_kw=[-20, -50])
    [event] = ven.events()
    # 20 and 50 kW are the first and last third of the contract's 60; it pays 0.08 a kWh.
    assert signals_of(event) == {
        ("LOAD_DISPATCH", "delta"): [-20, -50],
        ("SIMPLE", "level"): [1, 3],
        ("ELECTRICITY_PRICE", "priceRelative"): [0.08, 0.08],
    }
    period = event["active_period"]
    assert (period["dtstart"], period["duration"]) == (scene.window.start, 30 * MINUTE)
    assert ven.texts("siScaleCode") == ["k", "none"]
    assert Setpoint.objects.get().fetched_at
    assert ven.events() == [event]
    assert code_of(ven.answer([event])) == 200
    assert (Setpoint.objects.get().opt, ven.poll()["is"]) == ("in", "oadrResponse")


def test_an_active_event_has_current_values(scene, ven):
    scene.go_to(scene.request(None, profile_kw=[-20, -50]).start + 20 * MINUTE)
    [event] = ven.events()
    assert described([event], "event_status") == ["active"]
    assert [signal["current_value"] for signal in event["event_signals"]] == [-50, 3, 0.08]


def test_a_gap_an_increase_and_an_absolute_setpoint(scene, ven):
    scene.request(-30)
    first, _, last = scene.window.split(10 * MINUTE)
    modify(change=Schedule.of([first, last], [-30, 30]))
    dispatch, simple, price = signals_of(ven.events()[0]).values()
    assert (dispatch, simple, price) == ([-30, 0, 30], [2, 0, 0], [0.12, 0, -0.12])
    Setpoint.objects.update(baseline=Schedule.of([scene.window], [100]))
    assert signals_of(ven.events()[0])["LOAD_DISPATCH", "setpoint"] == [70, 100, 130]


def test_an_answer_to_an_older_modification_changes_nothing(scene, ven):
    scene.request(-30)
    ven.answer(old := ven.events())
    modify(change=Schedule.of([scene.window], [-45]))
    assert code_of(ven.answer(old, "optOut")) == 450
    assert Setpoint.objects.get().opt == "in"
    assert described(ven.events(), "modification_number") == [1]


def test_every_distribution_lists_all_current_events(scene, ven):
    scene.request(-30)
    ven.answer(ven.events())
    scene.request(-30, later(scene))
    assert len(ven.events()) == 2
    assert len(ven.send("EiEvent", "oadrRequestEvent", reply_limit=1)["events"]) == 1


def test_a_cancellation_is_sent_until_answered_and_only_for_a_known_event(scene, ven):
    known = scene.request(-30)
    ven.answer(ven.events())
    cancel_request(scene.request(-30, later(scene)).pk)
    cancel_request(known.pk)
    events = ven.events()
    assert described(events, "event_status") == ["cancelled"]
    ven.answer(events)
    assert ven.poll()["is"] == "oadrResponse"
    assert "events" not in ven.send("EiEvent", "oadrRequestEvent")


def test_a_repeated_cancellation_costs_the_ven_no_other_event(scene, ven):
    cancelled, kept = scene.request(-30), scene.request(-30, later(scene))
    ven.answer(ven.events())
    cancel_request(cancelled.pk)
    ven.events()
    ven.answer(ven.events(), "optOut")
    assert Setpoint.objects.get(event_id=kept.pk).opt == "in"
    ven.answer(ven.events(), "optOut")
    assert Setpoint.objects.get(event_id=kept.pk).opt == "out"


def test_a_ven_that_cannot_follow_the_signal_has_opted_out(scene, ven):
    scene.request(-30)
    ven.answer(ven.events(), code=460)
    assert Setpoint.objects.get().opt == "out"


def test_a_ven_that_registers_again_gets_its_events_again(scene, ven):
    scene.request(-30)
    ven.answer(ven.events())
    ven.register()
    assert len(ven.events()) == 1
    ven.register(report_only=True)
    assert ven.events() == []


def test_opting_out_of_one_event_is_final(scene, ven):
    scene.request(-30)
    about = {"event_id": Setpoint.objects.get().pk, "modification_number": 0}
    assert code_of(ven.opt("first", "optOut", **about)) == 200
    assert (code_of(ven.opt("second", "optIn", **about)), ven.texts("optID")) == (451, ["second"])
    assert Setpoint.objects.get().opt == "out"


def test_an_opt_schedule_keeps_the_planner_away_until_it_is_cancelled(scene, ven):
    scene.add_site("dear", price="0.09", history_days=0, nominated_kw=100)
    week = Interval(scene.window.start - HOUR, scene.window.start + 7 * DAY)
    assert code_of(ven.opt("holiday", "optOut", week)) == 200
    creation = ven.body
    assert booked_kw(scene.request(-30)) == {"dear": -30}
    ven.opt("exception", "optIn", later(scene))
    assert booked_kw(scene.request(-30, later(scene))) == {"a": -30}
    assert booked_kw(scene.request(-30, later(scene, 6 * HOUR))) == {"dear": -30}

    assert code_of(ven.send("EiOpt", "oadrCancelOpt", opt_id="holiday")) == 200
    assert code_of(ven.post("EiOpt", ven.body)) == 452
    assert code_of(ven.post("EiOpt", creation)) == 450
    assert booked_kw(scene.request(-30, later(scene, 9 * HOUR))) == {"a": -30}


def test_a_period_of_no_duration_stays_open(scene, ven):
    ven.opt("gone", "optOut", Interval(scene.window.start, scene.window.start))
    assert scene.request(-30, later(scene, timedelta(days=200))).status == "rejected"
