"""A customer's no is final, on every path that books a site."""

from contextlib import suppress
from datetime import date
from uuid import uuid4

import pytest
from django.db import connection, transaction
from django.test.utils import CaptureQueriesContext
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aggregator.bookings.leaving import opt_out, save_wishes
from aggregator.events.amendments import amend_request, decide_amendment
from aggregator.events.lifecycle import advance, decide, order_offer, watch
from aggregator.events.node_dispatch import Wish, start_dispatch
from aggregator.events.rechecking import recheck
from aggregator.events.replanning import carry_out
from aggregator.events.requests import Ask, accept_request, cancel_request
from aggregator.models import Amendment, Booking, Event
from aggregator.planning import Reason
from aggregator.regrouping.portraits import engagement_of
from aggregator.selection.problems import pose
from feids.access.changes import Author
from feids.consent.models import Choice
from feids.models import Setpoint, Site, SiteContract
from feids.models.roles import Role
from feids.setpoints.distribution import answer_setpoint
from tests.aggregator.events.test_offering import offer
from tests.portal import Portal, amend, replan
from tests.running import Running, join
from tests.scene import Scene, booked_kw, standby_kw
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import DAY, HOUR, MINUTE, Interval
from timeseries.schedule import Schedule

CUSTOMER = Author("customer", "console")


@pytest.fixture
def ours(scene):
    """The cheapest of three sites, which every plan wants."""
    scene.set_terms(policy="cheapest")
    site = scene.add_site("ours", price="0.01")
    scene.add_site("second", price="0.05")
    scene.add_site("third", price="0.06")
    return site


@pytest.fixture
def customer(scene, ours):
    return Portal(scene, ours)


def later(window, by):
    return Interval(window.start + by, window.end + by)


def in_force(site):
    """The setpoints that its gateway would follow."""
    return [*site.setpoints.filter(cancelled_at=None).exclude(opt="out")]


def is_asked(site, event):
    return site.reference in booked_kw(event) | standby_kw(event)


def reason_for(site, event):
    plan = event.plan.load()
    return Reason(plan.reasons[plan.problem.offers.position(str(site.pk))])


def approve(scene, event):
    fields = {"plan": event.plan_id, "answer": "approve"}
    page = scene.browser(Role.OPERATOR).post(f"/events/{event.pk}/decide/", fields, follow=True)
    scene.work()
    event.refresh_from_db()
    return page.text


# Opting out


@pytest.mark.parametrize("change", ["volume", "longer", "re-plan", "pinned", "sent anew"])
def test_an_opt_out_outlasts_any_new_plan(scene, ours, customer, change):
    event = scene.request(-30)
    customer.answer(ours.setpoints.get(), "out")
    if change == "volume":
        assert amend(scene, event, power_kw=-40) == 200
    elif change == "longer":
        assert amend(scene, event, Interval(event.start, event.end + HOUR), power_kw=-30) == 200
    elif change == "sent anew":
        cancel_request(event.pk)
        event = scene.request(-30)
    else:
        replan(scene, event, pinned_sites=[ours.pk] * (change == "pinned"))
    assert (event.status, is_asked(ours, event), in_force(ours)) == ("scheduled", False, [])
    assert reason_for(ours, event) == Reason.OPTED_OUT
    assert ("Opted out" in customer.home(), "Taking part" in customer.home()) == (True, False)
    scene.deliver(event, ours=0)
    assert not ours.customer.lines.exists()


@pytest.mark.parametrize("by", [-30 * MINUTE, 30 * MINUTE])
def test_an_event_that_moves_to_another_time_may_ask_again(scene, ours, customer, by):
    event = scene.request(-30)
    customer.answer(ours.setpoints.get(), "out")
    amend(scene, event, later(scene.window, by), power_kw=-30)
    assert (booked_kw(event), len(in_force(ours))) == ({"ours": -30}, 1)
    assert "Taking part" in customer.home()


@pytest.mark.parametrize("is_sent", [True, False])
@pytest.mark.parametrize("by", [0 * HOUR, 3 * HOUR])
def test_an_opt_out_on_a_stale_page_reaches_what_took_its_place(scene, ours, customer, is_sent, by):
    event = scene.request(-30)
    seen = ours.setpoints.get()
    amend(scene, event, later(scene.window, by), power_kw=-40, is_sent=is_sent)
    page = customer.answer(seen, "out")
    assert ("You have opted out." in page, "Taking part" in page) == (True, False)
    scene.work()
    assert in_force(ours) == []
    watch(event.pk)
    assert "second" in booked_kw(event)
    scene.deliver(event, ours=0)
    assert ours.customer.lines.get().amount == 0


def test_a_stale_no_reaches_a_standby_and_another_event_and_works_by_rest(scene, ours):
    first = scene.request(-30)
    seen, api = ours.setpoints.get(), scene.api(Role.CUSTOMER, ours.customer)
    cancel_request(first.pk)
    ours.contracts.update(price_per_kwh="0.055")
    scene.set_terms(policy=scene.contract.policy)
    second = scene.request(-30)
    assert "ours" in standby_kw(second)
    answer = api.post(f"/api/v1/setpoints/{seen.pk}/opt/", {"opt": "out"})
    assert (answer.status_code, answer.data["opt"], is_asked(ours, second)) == (200, "out", False)
    assert {choice.channel for choice in Choice.objects.all()} == {"rest"}


def test_a_gateway_s_answer_to_a_cancellation_is_no_opt_out_of_the_successor(scene, ours):
    event = scene.request(-30)
    seen = ours.setpoints.get()
    amend(scene, event, power_kw=-40)
    with pytest.raises(ConflictError):
        answer_setpoint(seen.pk, Setpoint.Opt.OUT)
    assert len(in_force(ours)) == 1


def test_the_gateway_is_told_to_stop_and_the_opt_out_still_counts(scene, ours, customer):
    event = scene.request(-30)
    customer.answer(ours.setpoints.get(), "out")
    [told] = scene.api(Role.GATEWAY, ours).get("/api/v1/setpoints/").data["results"]
    assert (bool(told["cancelled_at"]), told["modification"]) == (True, 1)
    scene.deliver(event, ours=0)
    opted_out, never_asked = engagement_of(scene.portfolio, [ours, scene.add_site("new")])
    assert opted_out != never_asked
    assert "You have opted out" in customer.answer(ours.setpoints.get(), "out")


def test_it_is_too_late_to_opt_out_of_what_is_over(scene, ours, customer):
    scene.deliver(scene.request(-30), ours=0)
    assert "is over" in customer.answer(ours.setpoints.get(), "out")
    assert (Choice.objects.count(), ours.setpoints.get().opt) == (0, "")


# Wishes


def test_hours_belong_to_the_site_and_outlast_its_contract(scene, ours, customer):
    ours.contracts.update(valid_until=date(2030, 6, 12))
    SiteContract.objects.create(
        site=ours, valid_from=date(2030, 6, 13), max_reduction_kw=50, price_per_kwh="0.01"
    )
    customer.save(typed="weekdays 8-12")
    outside = scene.request(-30, later(scene.window, DAY))
    assert reason_for(ours, outside) == Reason.CUSTOMER_HOURS
    assert "ours" in booked_kw(scene.request(-30, later(scene.window, DAY - 4 * HOUR)))


def test_the_admin_s_terms_and_the_customer_s_wishes_both_bind(scene, ours, customer):
    Site.objects.filter(pk=ours.pk).update(available=False)
    ours.contracts.update(windows="Mon-Fri 14:00-18:00")
    assert "Paused by your aggregator" in customer.save(typed="15-20")
    assert reason_for(ours, scene.request(-30, later(scene.window, HOUR))) == Reason.PAUSED
    Site.objects.update(available=True)
    events = {h: scene.request(-30, later(scene.window, (h - 14) * HOUR)) for h in (14, 16, 19)}
    assert [hour for hour, event in events.items() if is_asked(ours, event)] == [16]
    customer.save(is_paused=True)
    event = scene.request(-30, later(scene.window, DAY + 2 * HOUR))
    assert reason_for(ours, event) == Reason.CUSTOMER_PAUSED


def test_new_hours_leave_what_has_not_begun_and_cost_nothing(scene, ours, customer):
    running, outside, inside = (scene.request(-30, later(scene.window, n * HOUR)) for n in range(3))
    scene.go_to(running.start + MINUTE)
    assert "has left 1 event, free of charge" in customer.save(typed="16-18")
    assert {each.event_id for each in in_force(ours)} == {running.pk, inside.pk}
    assert "has left" not in customer.save(typed="16-19")
    customer.save()
    scene.deliver(outside, ours=0)
    assert ours.customer.lines.get(settlement__event=outside).amount == 0


@pytest.mark.parametrize("wishes", [{"is_paused": True}, {"typed": "8-12"}])
def test_standby_is_given_up_and_no_stand_in_or_helper_is_called(scene, ours, wishes):
    second, third = Site.objects.exclude(pk=ours.pk)
    join(scene, "Other", third)
    scene.set_terms(policy=scene.contract.policy)
    event = scene.request(-30)
    assert "second" in standby_kw(event)
    run = Running(scene, event, gives={"ours": 0})
    for site in (second, third):
        Portal(scene, site).save(**wishes)
    run.minutes(4)
    assert (run.asked_kw(), standby_kw(event)) == ({"ours": -30}, {})
    assert run.event.expected_shortfall


def test_hours_that_cover_half_an_event_bar_the_rest_even_for_a_pool_s_call(scene, ours, customer):
    customer.save(typed="14:15-16:00")
    offers = pose(scene.request(-30)).problem.offers
    row = offers.position(str(ours.pk))
    assert (offers.max_kw[row].tolist(), offers.obstacle[row]) == ([0, 50], Reason.CUSTOMER_HOURS)


def test_a_dvn_s_dispatch_leaves_out_a_paused_site(scene, ours, customer):
    customer.save(is_paused=True)
    node = join(scene, "All", *Site.objects.all())
    wish = Wish(node, scene.network, "by hand", scene.window, Site.Control.EXPLICIT, 200, -30)
    assert [*booked_kw(start_dispatch(wish, None))] == ["second"]


def test_planning_makes_no_query_for_each_site_s_consent(scene, ours):
    def queries():
        with CaptureQueriesContext(connection) as made:
            pose(event)
        return len(made)

    event = scene.request(-30)
    before = (queries(), queries())[1]
    for hour, site in enumerate(Site.objects.all()):
        save_wishes(site, CUSTOMER, is_paused=False, hours=f"{hour}-20")
        opt_out(site, uuid4(), later(scene.window, DAY), CUSTOMER)
    assert queries() == before


# Plans that wait


@pytest.mark.parametrize("limit", ["hours", "pause", "the admin's pause"])
def test_a_plan_that_waited_is_made_again_when_it_is_approved(scene, ours, customer, limit):
    scene.set_terms(needs_approval=True)
    event = scene.request(-30)
    third = Site.objects.get(reference="third")
    replan(scene, event, pinned_sites=[third.pk], confidence=0.5)
    assert "ours" in booked_kw(event)
    if limit == "the admin's pause":
        Site.objects.filter(pk=ours.pk).update(available=False)
    else:
        customer.save(**{"typed": "8-12"} if limit == "hours" else {"is_paused": True})
    assert "planned again. The new plan goes ahead." in approve(scene, event)
    assert (event.status, is_asked(ours, event), ours.setpoints.count()) == ("scheduled", False, 0)
    assert ("third" in booked_kw(event), event.plan.load().problem.confidence) == (True, 0.5)


@pytest.mark.parametrize(
    ("other_kw", "news", "status"),
    [(50, "decide again", "awaiting_approval"), (5, "fall short", "rejected")],
)
def test_an_approval_does_not_carry_over_to_a_loss_or_a_shortfall(scene, other_kw, news, status):
    scene.set_terms(needs_approval=True)
    ours = scene.add_site("ours", price="0.01")
    scene.add_site("diesel", price="0.6", max_kw=other_kw)
    event = scene.request(-30)
    Portal(scene, ours).save(is_paused=True)
    assert news in approve(scene, event)
    assert (event.status, Setpoint.objects.count()) == (status, 0)


def test_an_order_for_an_offer_is_served_by_others_or_refused(scene, ours, customer):
    event = offer(scene)
    customer.save(is_paused=True)
    Site.objects.exclude(pk=ours.pk).update(available=False)
    with pytest.raises(ConflictError, match="can no longer be delivered"):
        order_offer(event.pk)
    Site.objects.update(available=True)
    order_offer(event.pk)
    scene.go_to(clock.now(), event)
    assert (event.status, event.ordered.power_kw) == ("scheduled", (-40, -40))
    assert (booked_kw(event), is_asked(ours, event)) == ({"second": -40}, False)
    assert [each.site.reference for each in Setpoint.objects.all()] == ["second"]


# In any order

STEPS = st.one_of(
    st.tuples(st.just("opt out"), st.integers(0, 2), st.integers(0, 3)),
    st.tuples(
        st.just("wish"), st.integers(0, 2), st.sampled_from([(0, 24), (14, 15), (15, 24), ()])
    ),
    st.tuples(st.just("amend"), st.sampled_from([-20, -40, -70]), st.sampled_from([0, 15, 45, 60])),
    st.tuples(st.sampled_from(["re-plan", "approve", "send", "watch", "check", "ask anew"])),
)


class Turns:
    """Plays steps, and keeps its own account of what each customer has said."""

    def __init__(self, scene, sites):
        self.scene, self.sites, self.number = scene, sites, 0
        self.hours, self.refused = dict.fromkeys(sites, (0, 24)), {site: [] for site in sites}
        self.ask_anew()

    def terms(self, power_kw, minutes):
        steps = later(self.scene.window, minutes * MINUTE).split()
        return Ask(self.scene.point, Schedule.of(steps, [power_kw] * len(steps)))

    def ask_anew(self):
        if self.number:
            cancel_request(self.key)
        self.number += 1
        self.key = accept_request(str(self.number), self.terms(-40, 0))[0].pk
        advance(self.key)

    def opt_out(self, index, age):
        """On a page that may be several changes old."""
        site = self.sites[index]
        if shown := [*site.bookings.exclude(state="reserved")]:
            seen = sorted(shown, key=self.seen.index)[max(len(shown) - 1 - age, 0)]
            span = (seen.change or seen.standby).span
            self.refused[site].append(span)
            if site.setpoints.filter(pk=seen.pk).exists():
                answer_setpoint(seen.pk, Setpoint.Opt.OUT, CUSTOMER)
            else:
                opt_out(site, seen.event_id, span, CUSTOMER)

    def wish(self, index, hours):
        site = self.sites[index]
        self.hours[site] = hours
        save_wishes(site, CUSTOMER, is_paused=not hours, hours="%d-%d" % (hours or (0, 24)))  # noqa: UP031

    def amend(self, power_kw, minutes):
        amend_request(self.key, self.terms(power_kw, minutes))
        advance(self.key)

    def re_plan(self):
        carry_out(Event.objects.get(pk=self.key).replans.create(is_what_if=False).pk)

    def approve(self):
        event, answer = Event.objects.get(pk=self.key), {"approve": True, "operator_id": 1}
        if amendment := Amendment.objects.filter(event=event).first():
            decide_amendment(self.key, amendment.plan_id, **answer)
        else:
            decide(self.key, event.plan_id, **answer)

    def send(self):
        self.scene.work()

    def watch(self):
        watch(self.key)

    def check(self):
        Event.objects.update(check_at=clock.now())
        recheck(self.key)

    def play(self, steps):
        self.seen = []
        for name, *facts in steps:
            self.seen += Booking.objects.exclude(pk__in=[b.pk for b in self.seen]).order_by("site")
            with suppress(ConflictError):
                getattr(self, name.replace(" ", "_").replace("-", "_"))(*facts)
            assert self.faults() == [], name

    def faults(self):
        held = [(b.site, b.standby) for b in Booking.objects.filter(state="standby")]
        sent = [(site, each.change) for site in self.sites for each in in_force(site)]
        return [
            (site.reference, step)
            for site, schedule in held + sent
            for step, power_kw in schedule
            if power_kw
            and (
                not self.hours[site]
                or step.start.hour not in range(*self.hours[site])
                or any(step.start < no.end and no.start < step.end for no in self.refused[site])
            )
        ]


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.booleans(), st.lists(STEPS, min_size=6, max_size=10))
def test_in_any_order_no_site_is_dispatched_against_its_consent(scene, ours, needs_approval, steps):
    with transaction.atomic():
        scene.set_terms(needs_approval=needs_approval)
        turns = Turns(scene, [*Site.objects.all()])
        turns.play([*steps, ("approve",), ("send",), ("watch",)])
        transaction.set_rollback(True)


@pytest.mark.parametrize("no", ["opt out", "by the gateway", "pause"])
def test_a_no_that_crosses_an_amendment_holds(at_once, time, no):
    scene = Scene(time)
    ours = scene.add_site("ours", price="0.01")
    scene.add_site("other")
    event = scene.request(-30)
    seen, more = ours.setpoints.get(), Schedule.of(scene.window.split(), [-40, -40])

    def refuse():
        if no == "pause":
            return save_wishes(ours, CUSTOMER, is_paused=True, hours="")
        with suppress(ConflictError):  # A gateway is then sent the successor, and answers that.
            return answer_setpoint(seen.pk, Setpoint.Opt.OUT, CUSTOMER if no == "opt out" else None)

    answer, _ = at_once(refuse, lambda: amend_request(event.pk, Ask(scene.point, more)))
    scene.work()
    assert in_force(ours) == [] or (no, answer) == ("by the gateway", None)
