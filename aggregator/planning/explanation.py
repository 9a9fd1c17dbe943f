"""Why a plan is what it is: a reason for each site, the binding limits, and a sentence."""

import numpy as np

from aggregator.planning.candidates import policy_indices, provability
from aggregator.planning.outcome import BindingLimit
from aggregator.planning.problem import Problem
from aggregator.planning.programme import TIGHT_KW, Priority
from aggregator.planning.prospects import Lineup, Prospects
from aggregator.planning.reasons import Reason
from aggregator.planning.response import run_profits
from aggregator.planning.selection import Selection
from grid.documents import Floats, Ints

NOTABLE = 0.005  # a handicap of less than this share explains nothing


def site_reasons(selection: Selection, lineup: Lineup) -> Ints:
    volume = lineup.order
    candidates, programme, duals = selection.candidates, selection.programme, selection.duals
    sites, chosen = candidates.sites, np.asarray(volume.any(axis=0))
    needs = programme.by_site[programme.priority == Priority.NEED]
    relief = needs.max(axis=0, initial=0)
    unhindered = duals * (programme.priority != Priority.GRID)
    # A site at the margin breaks even, give or take the accuracy of the prices.
    even = -NOTABLE * sites.rate * sites.min_kw.max(axis=0, initial=0) + 1e-9
    would_pay = run_profits(programme, unhindered) > even
    pays = run_profits(programme, duals) > even
    reasons = candidates.reasons.copy()
    reasons[candidates.rows] = np.select(
        [chosen & sites.pinned, chosen, len(needs) == 0, relief <= 0, would_pay & ~pays, pays],
        [
            Reason.PINNED,
            Reason.CHOSEN,
            Reason.NOT_NEEDED,
            Reason.NO_RELIEF,
            Reason.GRID_LIMIT,
            Reason.POOR_FIT,
        ],
        _main_handicap(selection, volume, relief),
    )
    reasons[candidates.rows[lineup.margin.any(axis=0)]] = Reason.MARGIN
    reasons[candidates.rows[lineup.standby.any(axis=0)]] = Reason.STANDBY
    return reasons


def _main_handicap(selection: Selection, volume: Floats, relief: Floats) -> Ints | int:
    """The factor in which each site falls furthest behind the typical chosen one."""
    problem, programme, rows = selection.problem, selection.programme, selection.candidates.rows
    chosen = volume.any(axis=0) & ~programme.sites.pinned
    if not chosen.any():
        return Reason.NOT_NEEDED
    fairness, reliability = (index[rows] for index in policy_indices(problem))
    merits = {
        Reason.PRICE: 1 / problem.offers.price[rows].clip(1e-9),
        Reason.RELIABILITY: reliability,
        Reason.OTHERS_TURN: fairness,
        Reason.PROOF: provability(problem)[rows],
        Reason.PLACEMENT: relief,
    }
    merit = np.log(np.clip(list(merits.values()), 1e-9, None))
    handicap = np.median(merit[:, chosen], axis=1, keepdims=True) - merit
    worst = np.array(list(merits))[handicap.argmax(axis=0)]
    return np.where(handicap.max(axis=0) > NOTABLE, worst, Reason.NOT_NEEDED)


def binding_limits(
    selection: Selection, volume: Floats, *, needs: bool = True
) -> tuple[BindingLimit, ...]:
    """The limits that the plan touches, and then those that raise its cost all the same."""
    if not selection.grid:
        return ()
    spare_kw = {cut: row.spare_kw(volume) for cut, row in selection.cuts.items()}
    limits = (
        selection.grid.describe(cut.limit, cut.interval)
        for cut in sorted(spare_kw, key=lambda cut: max(spare_kw[cut], TIGHT_KW))
        if (needs or not cut.is_need) and (spare_kw[cut] < TIGHT_KW or selection.is_priced(cut))
    )
    return tuple(dict.fromkeys(filter(None, limits)))


def summary(selection: Selection, lineup: Lineup, prospects: Prospects) -> str:
    problem = selection.problem
    sites, held = (int(volume.any(axis=0).sum()) for volume in (lineup.dispatched, lineup.standby))
    if not sites:
        return "Nothing is needed."
    firm_kwh, chance = problem.owed_kwh(selection.firm_kw(lineup.order)), prospects.chance(lineup)
    text = f"{sites:,} {'site covers' if sites == 1 else 'sites cover'} {amount(firm_kwh)} kWh"
    if lineup.margin.any():
        text += f" and a margin of {amount(problem.owed_kwh(lineup.margin.sum(axis=1)))} kWh"
    if held:
        text += f", with {held:,} on standby"
    text += f". The chance of delivery is {chance_percent(chance)}%."
    if chance_percent(chance) < chance_percent(problem.aimed_confidence):
        is_unseen = prospects.chance(lineup, if_all_seen=True) > chance + NOTABLE
        cause = "no live meter would show a failure in time"
        text += (
            f" It is below the aim because {cause if is_unseen else 'no more standby can be held'}."
        )
    error_kw = baseline_error_kw(problem, selection.candidates.rows[lineup.dispatched.any(axis=0)])
    if error_kw * problem.interval_hours.sum() >= firm_kwh:
        text += f" The baselines may be off by {amount(error_kw)} kW, so meters cannot prove it."
    return text


def baseline_error_kw(problem: Problem, rows: Ints) -> float:
    """Of those sites together, as far as it is known, if their errors are independent."""
    return float(np.sqrt(np.nansum(problem.offers.error_kw[rows] ** 2)))


def chance_percent(chance: float) -> int:
    """The one rounding for every place that shows a chance. Only certainty is 100."""
    return min(round(100 * chance), 100 if chance > 1 - 1e-9 else 99)


def amount(value: float) -> str:
    return f"{value:,.1f}" if value >= 1 or value == 0 else f"{value:.2g}"
