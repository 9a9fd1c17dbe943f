"""The two rules: every site follows its setpoint, and the node's total follows its order.

Powers are changes against the baseline, so a reduction is negative. A site's count at its meter,
and the node's at the congestion point.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dvn.delivery.corrections import weighted_error
from grid.documents import Flags, Floats, Ints

SITE_TOLERANCE = 0.2  # of its setpoint
SITE_SIGMAS = 4.5
NODE_TOLERANCE = 0.05  # of its order
NODE_SIGMAS = 4.0
LEAST_GAP = 0.002  # of its order: no certain gap below this is worth new setpoints
LEAST_GAP_KW = 0.05
READINGS_AVERAGED = 5
RESPONSE_MINUTES = 2  # that a site has to follow a setpoint of which it had no notice
BASELINE_VARIANCE = 0.25  # against the noise's. No number of readings averages it out
MOST_FOR_BYSTANDERS = 0.25  # of its order. The buyer does not pay for offsetting them
# Of its order. Baselines with a larger error cannot tell a surplus from a quiet day.
ROUGHEST_BASELINES = 0.2
SHORTEST_MAKE_UP_HOURS = 5 / 60


class Conduct(IntEnum):
    """The numbers are stored, so they never change."""

    FOLLOWING = 0
    SHORT = 1
    SILENT = 2
    OPTED_OUT = 3


@dataclass(frozen=True, eq=False)
class Sites:
    """All the node's sites that relieve the point, whether they have a setpoint or not."""

    share: Floats  # what a kW at the site is worth at the point
    noise_kw: Floats
    error_kw: Floats  # of its baseline; 0 if that is not known
    reliability: Floats
    counted: Floats  # the share of its setpoint that the node counts on
    lag: Ints  # the intervals that a change of its setpoint may take to show
    is_silent: Flags
    has_opted_out: Flags
    was_failing: Flags


@dataclass(frozen=True, eq=False)
class Period:
    """Intervals of the event. The sites' arrays are sites × intervals."""

    hours: Floats
    direction: Floats  # −1 where the event reduces, +1 where it increases
    order_kw: Floats  # any margin included
    firm_kw: Floats
    asked_kw: Floats
    unmoved_kw: Floats  # what the corrected forecast expects of a site that is left alone


@dataclass(frozen=True, eq=False)
class Assessment:
    """The arrays over intervals count in the event's direction, so a lack is positive."""

    conduct: Ints
    failed_in: Ints  # for a site that is short, the past interval since which it has been
    lost_kw: Floats  # per site: the most that it is expected to leave undelivered
    gap_kw: Floats  # to cover or, if negative, to trim. Zero within the tolerance
    lacking_kw: Floats  # against the firm order; negative while a margin is left

    @property
    def is_failing(self) -> Flags:
        return np.asarray(self.conduct != Conduct.FOLLOWING)


def assess(
    sites: Sites, past: Period, change_kw: Floats, ahead: Period, *, counts_energy: bool = False
) -> Assessment:
    """`change_kw` is what the meters showed in the `past` intervals, NaN where they are mute."""
    due_kw, is_steady = _due(past.asked_kw * sites.counted[:, None], sites.lag)
    missing_kw = np.where(due_kw > 0, due_kw - np.sign(past.asked_kw) * change_kw, np.nan)
    tolerance_kw = np.maximum(SITE_TOLERANCE * due_kw, SITE_SIGMAS * sites.noise_kw[:, None])
    is_lapse = missing_kw > tolerance_kw
    is_short, given_share = _judge(sites, due_kw, missing_kw, is_lapse)
    conduct = np.select(
        [sites.has_opted_out, sites.is_silent, is_short],
        [Conduct.OPTED_OUT, Conduct.SILENT, Conduct.SHORT],
    )
    is_following = conduct == Conduct.FOLLOWING
    expected = sites.counted * np.where(conduct == Conduct.SHORT, given_share, is_following)

    order_kw, firm_kw = ahead.direction * ahead.order_kw, ahead.direction * ahead.firm_kw
    if counts_energy:
        firm_kw = firm_kw + (order_kw > 0) * _make_up_kw(sites, past, change_kw, expected, ahead)
        order_kw = np.maximum(order_kw, firm_kw)
    expected_kw = ahead.direction * (sites.share * expected @ ahead.asked_kw)

    telling_kw = np.where(is_steady & ~is_lapse, change_kw, np.nan)
    involved, bystanders = _drifts(sites, past, telling_kw, ahead, is_following)
    wavering = sites.share * sites.noise_kw * (~is_following & (expected > 0))
    least_kw = np.maximum(LEAST_GAP * order_kw, LEAST_GAP_KW) + np.linalg.norm(wavering)
    gap_kw = _gap(order_kw, order_kw - expected_kw, least_kw, involved, bystanders)
    return Assessment(
        conduct=conduct,
        failed_in=_run_start(missing_kw > SITE_TOLERANCE * due_kw, ~np.isnan(missing_kw)),
        lost_kw=(sites.counted - expected) * abs(ahead.asked_kw).max(axis=1, initial=0),
        gap_kw=gap_kw,
        lacking_kw=firm_kw - expected_kw - involved.beyond_doubt_kw,
    )


@dataclass(frozen=True, eq=False)
class _Drift:
    """Per interval ahead: what a group of sites gives beyond what it should, and the doubt."""

    surplus_kw: Floats
    doubt_kw: Floats

    @property
    def beyond_doubt_kw(self) -> Floats:
        return self.surplus_kw * (abs(self.surplus_kw) > self.doubt_kw)

    def proven(self, error_kw: Floats, order_kw: Floats) -> "_Drift":
        """Without the surplus that the baselines' error could explain. A lack stays whole."""
        can_tell = error_kw <= ROUGHEST_BASELINES * order_kw
        most_kw = (self.surplus_kw - error_kw).clip(0) * can_tell
        return _Drift(np.minimum(self.surplus_kw, most_kw), self.doubt_kw)


def _gap(
    order_kw: Floats, certain_kw: Floats, least_kw: Floats, involved: _Drift, bystanders: _Drift
) -> Floats:
    """A certain lack is covered at once; a measured one, and any surplus, only past a tolerance."""
    tolerance_kw = np.maximum(NODE_TOLERANCE * order_kw, involved.doubt_kw).clip(LEAST_GAP_KW)
    wider_kw = np.maximum(tolerance_kw, bystanders.doubt_kw)
    measured_kw = certain_kw - involved.surplus_kw
    # Bystanders can add to a gap but never fill one, because settlement does not count them.
    burden_kw = np.minimum(-bystanders.surplus_kw, MOST_FOR_BYSTANDERS * order_kw).clip(0)
    proven_kw = certain_kw - (involved.surplus_kw - tolerance_kw).clip(0)
    lack_kw = np.max(
        [
            proven_kw * (proven_kw > least_kw),
            measured_kw * (measured_kw > tolerance_kw),
            (measured_kw + burden_kw) * (measured_kw + burden_kw > wider_kw),
        ],
        axis=0,
    )
    surplus_kw = -np.maximum(proven_kw, measured_kw + burden_kw)
    # Trimming stops short of the order, or the next noise would call the sites back.
    trim_kw = (surplus_kw - np.minimum(tolerance_kw / 2, order_kw.clip(0))) * (
        surplus_kw > tolerance_kw
    )
    return np.where(lack_kw > 0, lack_kw * (order_kw > 0), -trim_kw)


def _due(asked_kw: Floats, lag: Ints) -> tuple[Floats, Flags]:
    """The least that a site can be held to in each interval, and whether it had time to settle."""
    due_kw, is_steady = abs(asked_kw), np.ones(asked_kw.shape, dtype=bool)
    for back in range(1, min(lag.max(initial=0), asked_kw.shape[1]) + 1):
        earlier_kw = np.zeros_like(asked_kw)
        earlier_kw[:, back:] = asked_kw[:, :-back]
        earlier_kw = np.where((back <= lag)[:, None], earlier_kw, asked_kw)
        due_kw = np.minimum(due_kw, (np.sign(asked_kw) * earlier_kw).clip(0))
        is_steady &= earlier_kw == asked_kw
    return due_kw, is_steady


def _judge(
    sites: Sites, due_kw: Floats, missing_kw: Floats, is_lapse: Flags
) -> tuple[Flags, Floats]:
    """Rule one. Returns who is short, and the share of its setpoint that each is then good for."""
    age = _age(~np.isnan(missing_kw))

    def mean_of_last(count: int, values: Floats) -> Floats:
        return _mean(values, age < count)

    def is_weak(count: int) -> Flags:
        return mean_of_last(count, missing_kw) > SITE_TOLERANCE * mean_of_last(count, due_kw)

    count = (age < READINGS_AVERAGED).sum(axis=1)
    doubt_kw = SITE_SIGMAS * sites.noise_kw * np.sqrt(1 / count.clip(1) + BASELINE_VARIANCE)
    is_sagging = is_weak(READINGS_AVERAGED) & (
        mean_of_last(READINGS_AVERAGED, missing_kw) > doubt_kw
    )
    is_short = (is_lapse & (age == 0)).any(axis=1) | (is_sagging | sites.was_failing) & is_weak(2)

    lack_kw, deviation_kw = weighted_error(missing_kw, half_life=1)
    lack_kw = np.maximum(lack_kw + deviation_kw, mean_of_last(1, missing_kw))
    # What it still seems to give may be no more than its baseline's error.
    unproven_kw = np.maximum(sites.noise_kw, sites.error_kw)
    given_share = 1 - (lack_kw + unproven_kw) / mean_of_last(1, due_kw).clip(1e-9)
    return is_short, given_share.clip(0, 1) * sites.reliability


def _drifts(
    sites: Sites, past: Period, change_kw: Floats, ahead: Period, is_following: Flags
) -> tuple[_Drift, _Drift]:
    """Rule two, for the sites that follow a setpoint and for the others."""
    is_involved = ahead.asked_kw != 0
    is_recent = _age(~np.isnan(change_kw)) < READINGS_AVERAGED
    count = is_recent.sum(axis=1)
    stray_kw = _mean(change_kw - sites.counted[:, None] * past.asked_kw, is_recent)
    # Until a site's readings say how it does, its corrected forecast speaks for it.
    own_kw = np.where((count > 0)[:, None], stray_kw[:, None], ahead.unmoved_kw)
    is_idle = is_recent & (past.asked_kw == 0)
    surprise_kw = _mean(change_kw - past.unmoved_kw, is_idle)[:, None]
    variance = (sites.share * sites.noise_kw) ** 2
    averaged = variance * (1 / count.clip(1) + BASELINE_VARIANCE)

    def drift(members: Flags, site_kw: Floats, variances: Floats) -> _Drift:
        members = members & is_following[:, None]
        surplus_kw = ahead.direction * (sites.share @ (site_kw * members))
        return _Drift(surplus_kw, NODE_SIGMAS * np.sqrt(variances @ members))

    involved = drift(is_involved, own_kw, averaged)
    error_kw = np.sqrt((sites.share * sites.error_kw * is_following) ** 2 @ is_involved)
    involved = involved.proven(error_kw, abs(ahead.order_kw))
    others = drift(~is_involved, surprise_kw, variance * is_idle.any(axis=1))
    return involved, _Drift(others.surplus_kw, np.hypot(involved.doubt_kw, others.doubt_kw))


def _make_up_kw(
    sites: Sites, past: Period, change_kw: Floats, expected: Floats, ahead: Period
) -> float:
    """The energy missed so far, less what noise could explain, spread over the time left."""
    is_asked = past.asked_kw != 0
    given_kw = np.where(np.isnan(change_kw), expected[:, None] * past.asked_kw, change_kw)
    missed_kwh = past.direction * (past.firm_kw - sites.share @ (given_kw * is_asked)) @ past.hours
    doubt_kwh = np.sqrt((sites.share * sites.noise_kw) ** 2 @ is_asked @ past.hours**2)
    hours = max(ahead.hours @ (ahead.order_kw != 0), SHORTEST_MAKE_UP_HOURS)
    return float(max(missed_kwh - 2 * doubt_kwh, 0) / hours)


def _age(is_known: Flags) -> Floats:
    """For each known cell, how many known ones follow it in its row. Infinite for the others."""
    later = is_known[:, ::-1].cumsum(axis=1)[:, ::-1] - 1
    return np.where(is_known, later, np.inf)


def _mean(values: Floats, members: Flags) -> Floats:
    return np.where(members, values, 0).sum(axis=1) / members.sum(axis=1).clip(1)


def _run_start(is_bad: Flags, is_known: Flags) -> Ints:
    """Each row's first bad column after its last good one; 0 if there is none."""
    if not is_bad.size:
        return np.zeros(len(is_bad), dtype=np.int64)
    is_good = is_known & ~is_bad
    no_good_later = is_good[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
    return np.asarray((is_bad & no_good_later).argmax(axis=1))
