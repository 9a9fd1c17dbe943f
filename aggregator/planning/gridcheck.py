"""The AC check of a selection, and the linear cuts that keep the next one within limits."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aggregator.planning.outcome import BindingLimit, PointState
from aggregator.planning.problem import GridCase, NeedKind, Problem
from aggregator.planning.reactive import moved
from grid.circuit import Complexes
from grid.congestion import Breach
from grid.documents import Flags, Floats, Ints
from grid.powerflow import ConvergenceError, Flow, run_flow
from grid.sensitivity import Jacobian

# Stress is the distance past a limit, in units of 100 percentage points or of 0.1 pu.
LOADING_UNIT, VOLTAGE_UNIT = 100.0, 0.1
MARGIN = 2e-5  # that a cut keeps inside its limit, for the curvature that it ignores
WORSENING = 1e-4  # by which an existing violation may grow before it counts as worsened
NEAR = 0.1  # a limit with more room is not endangered by failures elsewhere
SAME_CUT = 0.99  # the cosine above which a newer tangent replaces an older one
CANDIDATES_PER_CHECK = 48
PARALLEL = 0.9  # the cosine above which two limits are relieved by the same buses


@dataclass(frozen=True, eq=False)
class Cut:
    """A limit, linearised: by_bus · the change in consumption ≥ floor, in about kW.

    Both are complex, kW + j kvar, and their product is taken as that of two vectors.
    """

    limit: int  # a column of the stress array
    interval: int
    is_need: bool  # the plan must reach this limit, and not just keep to it
    by_bus: Complexes
    floor: float

    def by_site(self, position: Ints, kva_per_kw: Complexes) -> Floats:
        return (self.by_bus[position].conj() * kva_per_kw).real

    @property
    def subject(self) -> tuple[int, int, bool]:
        return self.limit, self.interval, self.is_need

    def supersedes(self, old: "Cut") -> bool:
        """Tangents to one limit differ in earnest only where a flow has turned round."""
        if self.subject != old.subject:
            return False
        lengths = np.linalg.norm(self.by_bus) * np.linalg.norm(old.by_bus)
        return bool(np.vdot(self.by_bus, old.by_bus).real >= SAME_CUT * lengths)


class GridCheck:
    """Changes are kW + j kvar, as intervals × buses, over the event and the horizon after it."""

    def __init__(self, problem: Problem, case: GridCase, horizon: int) -> None:
        self._problem, self._network, self._limits = problem, case.network, case.limits
        # A rebound that outlasts the forecast is checked against its last interval.
        self.loads = case.loads[np.arange(horizon).clip(max=len(case.loads) - 1)]
        self.cuts_used: Counter[tuple[int, int, bool]] = Counter()
        self.base = run_flow(self._network, self.loads)
        self._power_unit = 1.0
        if problem.point and problem.need.kind is NeedKind.LIMIT:
            self._power_unit = max(abs(self.base.power_at(problem.point)).max() / 10, 1.0)
        stress = self._stress(self.base)
        self._ceiling = np.where(stress > 0, stress + WORSENING, 0.0)
        self._room = self._ceiling - stress
        self._needs = np.zeros(stress.shape, dtype=bool)
        event = slice(problem.intervals)
        if problem.need.kind is NeedKind.CLEAR:
            self._needs[event] = stress[event] > 0
        self._needs[event, -1] = stress[event, -1] > 0

    def flow(self, change_kva: Complexes) -> Flow:
        return run_flow(self._network, moved(self.loads, change_kva))

    def is_safe(self, change_kva: Complexes) -> bool:
        return self.bears(change_kva, at_risk_kva=0 * change_kva)

    def bears(self, change_kva: Complexes, at_risk_kva: Complexes) -> bool:
        """Whether a change is safe, even if those who keep a limit that it loads have failed.

        Those are the change's own sites, and `at_risk_kva`, which is part of the loads already.
        Taking some of that back is not judged this way, or no site could ever be let go.
        """
        try:
            stress = self._stress(flow := self.flow(change_kva))
        except ConvergenceError:
            return False
        room = self._ceiling - stress
        is_more = change_kva.real.sum(axis=1) * at_risk_kva.real.sum(axis=1) > 0
        for interval in np.flatnonzero(is_more & (room < NEAR).any(axis=1)).tolist():
            limits = np.flatnonzero(room[interval] < NEAR)
            limits = limits[np.argsort(room[interval, limits])[:CANDIDATES_PER_CHECK]]
            slopes = self._slopes(flow, interval, limits).conj()
            added, there = ((slopes * kva[interval]).real for kva in (change_kva, at_risk_kva))
            is_loaded = added.clip(min=0).sum(axis=1) > WORSENING
            room[interval, limits] += is_loaded * (added + there).clip(max=0).sum(axis=1)
        return bool((room >= 0).all())

    def unmet(self, flow: Flow) -> Flags:
        """Per interval and limit, whether the need to reach it remains."""
        return self._needs & (self._stress(flow) > 0)

    def guards(self, change_kva: Complexes, intervals: range) -> list[Cut]:
        """Cuts against the violations that a change would cause or worsen in these intervals."""
        flow, change_kva = self._nearest_flow(change_kva)
        excess = self._stress(flow) - self._ceiling
        return [
            cut
            for interval in intervals
            for cut in self._cuts(flow, change_kva, interval, excess[interval], is_need=False)
        ]

    def needs(self, change_kva: Complexes) -> list[Cut]:
        """Cuts towards the limits that a change does not reach yet."""
        if not self._needs.any():
            return []
        flow, change_kva = self._nearest_flow(change_kva)
        excess = np.where(self._needs, self._stress(flow), 0.0)
        return [
            cut
            for interval in range(self._problem.intervals)
            for cut in self._cuts(flow, change_kva, interval, excess[interval], is_need=True)
        ]

    def loosened(self, change_kva: Complexes, cuts: Sequence[Cut]) -> list[Cut]:
        """New tangents for those cuts that hold a change back though the real limit is not near.

        That happens under feed-in, where the limits curve the other way.
        """
        flow, change_kva = self._nearest_flow(change_kva)
        stress, fresh = self._stress(flow), []
        for cut in cuts:
            limit, when = cut.limit, cut.interval
            excess = stress[when, limit] - (0 if cut.is_need else self._ceiling[when, limit])
            if excess < -3 * max(self._margin(limit, when, cut.is_need), MARGIN):
                [slope] = self._slopes(flow, when, np.array([limit]))
                fresh.append(self._cut(limit, when, cut.is_need, slope, excess, change_kva[when]))
        return fresh

    def watch(self, change_kva: Complexes, limits: Ints, intervals: range) -> list[Cut]:
        """Cuts for these limits in all these intervals, broken or not."""
        flow, change_kva = self._nearest_flow(change_kva)
        excess = self._stress(flow) - self._ceiling
        return [
            self._cut(limit, when, False, slope, excess[when, limit], change_kva[when])
            for when in intervals
            for limit, slope in zip(limits.tolist(), self._slopes(flow, when, limits), strict=True)
        ]

    def describe(self, limit: int, interval: int) -> BindingLimit | None:
        """None for the limit on the flow at the point, which is the DSO's and not the grid's."""
        elements, buses = self._network.elements, len(self._network.buses)
        if limit < len(elements):
            kind = Breach.UNDERVOLTAGE if limit < buses else Breach.OVERLOAD
            return BindingLimit(kind, elements[limit], interval)
        if limit < len(elements) + buses:
            return BindingLimit(Breach.OVERVOLTAGE, elements[limit - len(elements)], interval)
        return None

    def at_point(self, flow: Flow) -> PointState | None:
        if (point := self._problem.point) is None:
            return None
        states = flow.power_at(point), flow.loading_at(point), flow.voltage_at(point)
        return PointState(*(state[: self._problem.intervals] for state in states))

    def _stress(self, flow: Flow) -> Floats:
        """Columns: each undervoltage, each overload, each overvoltage, the flow at the point."""
        problem, limits = self._problem, self._limits
        past_limit_kw = np.full(len(flow.loads), np.nan)
        if problem.point and problem.need.kind is NeedKind.LIMIT:
            room_kw = problem.need.power_kw - flow.power_at(problem.point)[: problem.intervals]
            past_limit_kw[: problem.intervals] = room_kw * problem.need.direction
        columns = [
            (limits.min_vm_pu - flow.vm_pu) / VOLTAGE_UNIT,
            (flow.loading_percent - limits.max_loading_percent) / LOADING_UNIT,
            (flow.vm_pu - limits.max_vm_pu) / VOLTAGE_UNIT,
            past_limit_kw[:, None] / self._power_unit,
        ]
        return np.nan_to_num(np.hstack(columns), nan=-1.0)

    def _nearest_flow(self, change_kva: Complexes) -> tuple[Flow, Complexes]:
        """The flow under a change or, if the grid would collapse, under most of what it bears."""
        nearest, borne, collapses = self.base, 0.0, 1.0
        share = 1.0
        while collapses - borne > 0.02 * collapses > 1e-9:
            try:
                nearest, borne = self.flow(change_kva * share), share
            except ConvergenceError:
                collapses = share
            share = (borne + collapses) / 2
        return nearest, change_kva * borne

    def _slopes(self, flow: Flow, interval: int, limits: Ints) -> Complexes:
        """Limits × buses: the stress that one more kW, and one more kvar, of consumption adds."""
        jacobian = Jacobian(flow, interval)
        elements, buses = self._network.elements, len(self._network.buses)
        limited = jacobian.limited([elements[limit % len(elements)] for limit in limits])
        unit = np.select(
            [limits < buses, limits < len(elements)], [-VOLTAGE_UNIT, LOADING_UNIT], VOLTAGE_UNIT
        )
        slopes = (limited.per_kw + 1j * limited.per_kvar) / unit[:, None]
        if self._problem.point and (at_point := limits == len(elements) + buses).any():
            power = jacobian.power(self._problem.point)
            unit = -self._problem.need.direction[0] * self._power_unit
            slopes[at_point] = (power.per_kw + 1j * power.per_kvar) / unit
        return slopes

    def _cuts(
        self, flow: Flow, change_kva: Complexes, interval: int, excess: Floats, *, is_need: bool
    ) -> list[Cut]:
        """For the worst limit of each part of the grid; its neighbours mostly follow it."""
        broken = np.flatnonzero(excess > 0)
        if not broken.size:
            return []
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        sample = np.linspace(0, len(broken) - 1, min(len(broken), CANDIDATES_PER_CHECK))
        limits = broken[sample.round().astype(int)]
        slopes = self._slopes(flow, interval, limits)
        per_kw = slopes.real + slopes.imag * self.loads[interval].kvar_per_kw
        directions = per_kw / np.linalg.norm(per_kw, axis=1, keepdims=True).clip(1e-30)
        # Of two parallel limits, the one that takes more kW to reach covers the other.
        distance = excess[limits] / abs(per_kw).max(axis=1).clip(1e-30)
        kept: list[int] = []
        for row in np.argsort(-distance, kind="stable").tolist():
            if not (directions[kept] @ directions[row] > PARALLEL).any():
                kept.append(row)
        return [
            self._cut(limit, interval, is_need, slope, excess[limit], change_kva[interval])
            for limit, slope in zip(limits[kept].tolist(), slopes[kept], strict=True)
        ]

    def _cut(
        self,
        limit: int,
        interval: int,
        is_need: bool,
        slope: Complexes,
        excess: float,
        at: Complexes,
    ) -> Cut:
        # A kW at the best-placed bus, unless the limit is nearly all a matter of kvar.
        scale = max(abs(slope.real).max(), 0.1 * abs(slope).max()) or 1.0
        excess += self._margin(limit, interval, is_need)
        floor = float((excess - np.vdot(slope, at).real) / scale)
        # Changing nothing is always safe.
        return Cut(limit, interval, is_need, -slope / scale, floor if is_need else min(floor, 0.0))

    def _margin(self, limit: int, interval: int, is_need: bool) -> float:
        """It grows for a limit that keeps being broken, so that the search ends."""
        margin = MARGIN * 2 ** min(max(self.cuts_used[limit, interval, is_need] - 4, 0), 8)
        return margin if is_need else min(margin, self._room[interval, limit] / 2)
