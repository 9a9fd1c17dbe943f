"""Why a plan is what it is: a reason for each site, the binding limits, and a sentence."""

import numpy as np

from aggregator.planning.candidates import policy_indices
from aggregator.planning.outcome import BindingLimit, Reason
from aggregator.planning.problem import NeedKind
from aggregator.planning.programme import TIGHT_KW, TOLERANCE_KW, Priority, Solution
from aggregator.planning.response import run_profits
from aggregator.planning.selection import Selection
from grid.documents import Floats, Ints

NOTABLE = 0.005  # a handicap of less than this share explains nothing


def site_reasons(selection: Selection, volume: Floats) -> Ints:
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
    return reasons


def _main_handicap(selection: Selection, volume: Floats, relief: Floats) -> Ints | int:
    """The factor in which each site falls furthest behind the typical chosen one."""
    problem, programme, rows = selection.problem, selection.programme, selection.candidates.rows
    chosen = volume.any(axis=0) & ~programme.sites.pinned
    if not chosen.any():
        return Reason.NOT_NEEDED
    fairness, reliability = (index[rows] for index in policy_indices(problem))
    if (reserves := programme.priority == Priority.RESERVE).any():
        reliability = reliability * programme.by_site[reserves].max(axis=0) / relief.clip(1e-9)
    merits = {
        Reason.PRICE: 1 / problem.offers.price[rows].clip(1e-9),
        Reason.RELIABILITY: reliability,
        Reason.OTHERS_TURN: fairness,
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


def summary(selection: Selection, volume: Floats, firm_kw: Floats, chance: float) -> str:
    problem, sites = selection.problem, int(volume.any(axis=0).sum())
    if not sites:
        return "Nothing is needed."
    firm_kwh = problem.owed_kwh(firm_kw)
    text = (
        f"{sites:,} {'site covers' if sites == 1 else 'sites cover'} {_amount(firm_kwh)} kWh, "
        f"with a chance of delivery of {int(100 * chance + 1e-9)}%."
    )
    if chance < problem.reserve_confidence - 1e-9:
        text += f" The reserve for {100 * problem.reserve_confidence:g}% cannot be held in full."
    return text


def shortfall_cause(selection: Selection, solution: Solution, shortfall_kw: Floats) -> str:
    amount = f"Short by {_amount(selection.problem.owed_kwh(shortfall_kw))} kWh"
    return f"{amount}: {_cause(selection, solution, shortfall_kw)}."


def _cause(selection: Selection, solution: Solution, shortfall_kw: Floats) -> str:
    problem, candidates = selection.problem, selection.candidates
    if not len(problem.offers):
        return "no site is on offer"
    if not len(candidates.sites):
        counts = zip(*np.unique(candidates.reasons, return_counts=True), strict=True)
        causes = "; ".join(f"{count:,} {Reason(code).label}" for code, count in counts)
        return f"no site can serve ({causes})"
    worst = int(shortfall_kw.argmax())
    when = f" in interval {worst + 1}" if problem.intervals > 1 else ""
    needs = {key: row for key, row in selection.needs.items() if row.by_interval[worst]}
    key, need = min(needs.items(), key=lambda item: item[1].spare_kw(solution.volume))
    most_kw = need.by_site.clip(0) @ candidates.sites.max_kw[worst]
    guards = binding_limits(selection, solution.volume, needs=False)
    if guards and need.activity(solution.volume) < most_kw - TIGHT_KW:
        by_rebound = guards[0].interval >= problem.intervals
        cause = "the rebound of more, even if staggered," if by_rebound else "more"
        return f"{cause} would cause or worsen {guards[0].kind} at {guards[0].element}"
    if most_kw < need.floor - TOLERANCE_KW:
        offer = f"{_amount(most_kw)} kW of the {_amount(need.floor)} kW needed{when}"
        if problem.need.kind is NeedKind.CLEAR and selection.grid and isinstance(key, tuple):
            limit = selection.grid.describe(*key)
            assert limit
            return f"the sites that relieve the {limit.kind} at {limit.element} offer {offer}"
        relieving = f" that relieve {problem.point}" if problem.point and problem.grid else ""
        return f"the available sites{relieving} offer {offer}"
    if solution.timed_out:
        return f"the search stopped at its limit of {problem.time_limit_s:g} s"
    return "the sites may not serve long enough to cover every interval"


def _amount(value: float) -> str:
    return f"{value:,.1f}" if value >= 1 or value == 0 else f"{value:.2g}"
