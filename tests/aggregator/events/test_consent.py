"""A customer's no is final, on every path that books a site."""

from datetime import date
from uuid import uuid4

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from aggregator.bookings.leaving import opt_out, save_wishes
from aggregator.events.lifecycle import order_offer, watch
from aggregator.events.node_dispatch import Wish, start_dispatch
from aggregator.events.requests import cancel_request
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
from tests.scene import booked_kw, standby_kw
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import DAY, HOUR, MINUTE, Interval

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
