from collections import Counter
from datetime import UTC, datetime, timedelta

from hypothesis import given
from hypothesis import strategies as st

from feids.outbox.queue import Outcome
from feids.outbox.shares import Lane, Shares

NOW = datetime(2030, 6, 12, tzinfo=UTC)
SECOND = timedelta(seconds=1)


def lanes(channel, count, receiver=""):
    return [Lane(channel, f"{channel}:{receiver}{n}", receiver) for n in range(count)]


def test_a_vendors_many_lanes_leave_room_for_others_and_for_alerts():
    cloud, homes, [alert] = lanes("vens", 500, "cloud"), lanes("vens", 500), lanes("alerts", 1)
    assert Shares().take([*cloud, *homes, alert], NOW) == [*cloud[:8], *homes[:24], alert]


def test_a_dead_lane_rests_ever_longer_and_an_answer_ends_that():
    shares, [lane], now, rests = Shares(), lanes("webhook", 1), NOW, []
    for outcome in [*[Outcome.DOWN] * 6, Outcome.ANSWERED, Outcome.DOWN, Outcome.DOWN]:
        ended = now
        while not shares.take([lane], now):
            now += SECOND
        rests.append((now - ended).seconds)
        shares.give_back(lane, outcome, now)
    assert rests == [0, 5, 10, 20, 40, 60, 60, 0, 5]


def test_receivers_that_are_down_take_half_of_a_channel_at_most():
    shares, dead, [sound] = Shares(), lanes("vens", 100), lanes("vens", 1, "sound")
    for lane in dead:
        shares.take([lane], NOW)
        shares.give_back(lane, Outcome.DOWN, NOW)
    assert shares.take(dead, NOW + 5 * SECOND) == dead[:16]
    assert shares.take([*dead, sound], NOW + 5 * SECOND) == [sound]


def test_one_hung_site_does_not_hold_up_the_others_of_its_cloud():
    shares, (hung, *others) = Shares(), lanes("vens", 20, "cloud")
    shares.take([hung], NOW)
    shares.give_back(hung, Outcome.DOWN, NOW)
    assert shares.take([hung, *others], NOW + 5 * SECOND) == others[:2]
    shares.give_back(others[0], Outcome.ANSWERED, NOW)
    assert shares.take(others[2:], NOW) == others[2:9]


@given(st.lists(st.sampled_from(Outcome), max_size=60), st.randoms(use_true_random=True))
def test_no_order_of_outcomes_breaks_a_limit_or_loses_capacity(outcomes, chance):
    every = [*lanes("a", 12, "x"), *lanes("a", 40), *lanes("b", 12, "x")]
    shares, now, calling = Shares(), NOW, []
    for outcome in outcomes:
        calling += shares.take(chance.sample(every, 30), now := now + 3 * SECOND)
        assert len(calling) == len(set(calling))
        assert max(Counter(lane.channel for lane in calling).values()) <= 32
        assert max(Counter(lane.server for lane in calling).values()) <= 8
        shares.give_back(calling.pop(chance.randrange(len(calling))), outcome, now)
    for lane in calling:
        shares.give_back(lane, Outcome.ANSWERED, now)
    assert shares.is_idle
    assert len(shares.take(lanes("a", 50, "new") + lanes("a", 90)[40:], now)) == 32
