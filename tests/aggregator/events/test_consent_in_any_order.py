"""Consent holds whatever the order of events, and when they cross."""

from contextlib import suppress

import pytest
from django.db import transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aggregator.bookings.leaving import opt_out, save_wishes
from aggregator.events.amendments import amend_request, decide_amendment
from aggregator.events.lifecycle import advance, decide, watch
from aggregator.events.rechecking import recheck
from aggregator.events.replanning import carry_out
from aggregator.events.requests import Ask, accept_request, cancel_request
from aggregator.models import Amendment, Booking, Event
from feids.models import Setpoint, Site
from feids.setpoints.distribution import answer_setpoint
from tests.aggregator.events.test_consent import CUSTOMER, in_force, later, ours  # noqa: F401
from tests.scene import Scene
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import MINUTE
from timeseries.schedule import Schedule

STEPS = st.one_of(
    st.tuples(st.just("opt out"), st.integers(0, 2), st.integers(0, 3)),
    st.tuples(
        st.just("wish"), st.integers(0, 2), st.sampled_from([(0, 24), (14, 15), (15, 24), ()])
    ),
    st.tuples(st.just("amend"), st.sampled_from([-20, -40, -70]), st.sampled_from([0, 15, 45, 60])),
    st.tuples(st.sampled_from(["re-plan", "approve", "watch", "check", "ask anew"])),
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


@pytest.mark.usefixtures("ours")
@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.booleans(), st.lists(st.tuples(st.booleans(), STEPS), min_size=6, max_size=10))
def test_in_any_order_no_site_is_dispatched_against_its_consent(scene, needs_approval, turns):
    """Before each step the DVNs have sent their setpoints, unless they lag."""
    steps = [each for lags, step in turns for each in ([step] if lags else [("send",), step])]
    with transaction.atomic():
        scene.set_terms(needs_approval=needs_approval)
        Turns(scene, [*Site.objects.all()]).play([*steps, ("approve",), ("send",), ("watch",)])
        transaction.set_rollback(True)


@pytest.mark.parametrize("no", ["opt out", "by the gateway", "pause"])
def test_a_no_that_crosses_an_amendment_holds(at_once, time, no):
    scene = Scene(time)
    site = scene.add_site("ours", price="0.01")
    scene.add_site("other")
    event = scene.request(-30)
    seen, more = site.setpoints.get(), Schedule.of(scene.window.split(), [-40, -40])

    def refuse():
        if no == "pause":
            return save_wishes(site, CUSTOMER, is_paused=True, hours="")
        with suppress(ConflictError):  # A gateway is then sent the successor, and answers that.
            return answer_setpoint(seen.pk, Setpoint.Opt.OUT, CUSTOMER if no == "opt out" else None)

    answer, _ = at_once(refuse, lambda: amend_request(event.pk, Ask(scene.point, more)))
    scene.work()
    assert in_force(site) == [] or (no, answer) == ("by the gateway", None)
