"""An offer holds its sites until it is ordered, revoked or expires."""

import pytest

from aggregator.events.lifecycle import decide, order_offer
from aggregator.events.requests import Ask, accept_request, cancel_request
from feids.models import Setpoint
from tests.scene import booked_kw
from timeseries import clock
from timeseries.errors import ConflictError
from timeseries.intervals import HOUR, MINUTE
from timeseries.schedule import Schedule


def offer(scene, power_kw=-40):
    asked = Schedule.of(scene.window.split(), [power_kw] * 2)
    event, _ = accept_request("offer", Ask(scene.point, asked, offer_until=clock.now() + HOUR))
    scene.go_to(clock.now(), event)
    return event


def test_an_offer_holds_its_sites_and_tells_them_nothing_until_it_is_ordered(scene):
    scene.add_site("a")
    event = offer(scene)
    assert (event.status, booked_kw(event), Setpoint.objects.count()) == ("offered", {"a": -40}, 0)
    assert scene.request(-10).status == "rejected"

    order_offer(event.pk)
    scene.go_to(clock.now() + HOUR, event)
    assert (event.status, Setpoint.objects.count()) == ("scheduled", 1)


@pytest.mark.parametrize("ending", ["revoked", "expired"])
def test_an_offer_that_ends_frees_its_sites(scene, ending):
    scene.add_site("a")
    event = offer(scene)
    if ending == "revoked":
        cancel_request(event.pk)
    else:
        scene.time.advance(HOUR)
    with pytest.raises(ConflictError):
        order_offer(event.pk)
    scene.work()
    assert booked_kw(scene.request(-10)) == {"a": -10}


def test_an_offer_is_for_what_there_is_and_ends_in_time_for_the_sites_notice(scene):
    scene.add_site("a", notice_minutes=90)
    event = offer(scene, -80)
    assert event.ordered.power_kw == (-50, -50)
    assert event.offer_until == event.start - 90 * MINUTE


def test_approval_comes_before_the_offer(scene):
    scene.add_site("a")
    scene.set_terms(needs_approval=True)
    event = offer(scene)
    assert event.status == "awaiting_approval"
    decide(event.pk, event.plan_id, approve=True, operator_id=1)
    event.refresh_from_db()
    assert event.status == "offered"
