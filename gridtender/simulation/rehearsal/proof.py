"""Whether meters can prove what a rehearsal's sites did, one by one and together."""

from dataclasses import dataclass
from enum import StrEnum

from gridtender.simulation.rehearsal.results import Rehearsal, Season, SiteResult
from timeseries.intervals import HOUR

MOST_PLACEBO_SHARE = 0.1
NEARLY_ALL = 0.9


class Proof(StrEnum):
    ALONE = "Yes"
    AT_FULL_POWER = "Only at full power"
    IN_A_POOL = "No, so it is pooled"
    NONE = "No"
    UNKNOWN = "Not known"


def site_proof(site: SiteResult, season: Season) -> Proof:
    """As in settlement, a change is provable if it is larger than the baseline's error."""
    if site.error_kw is None or not site.flexible_kw:
        return Proof.UNKNOWN
    hours = (season.events[0].end - season.events[0].start) / HOUR
    usual_order_kw = site.ordered_kwh / (site.asked * hours) if site.asked else site.flexible_kw
    if usual_order_kw > site.error_kw:
        return Proof.ALONE
    if site.flexible_kw > site.error_kw:
        return Proof.AT_FULL_POWER
    return Proof.IN_A_POOL if site.pooled else Proof.NONE


def share_of_order(season: Season, name: str) -> float | None:
    ordered_kwh = season.total("ordered_kwh")
    return season.total(name) / ordered_kwh if ordered_kwh else None


@dataclass(frozen=True)
class GroupProof:
    judged: int  # accepted events whose baselines have a known error
    provable: int  # those whose order is larger than that error
    placebo_share: float | None  # of the order, billed when the sites do nothing

    @classmethod
    def of(cls, rehearsal: Rehearsal) -> "GroupProof":
        accepted = [event for event in rehearsal.season.events if event.is_accepted]
        is_provable = [e.ordered_kwh > e.error_kwh for e in accepted if e.error_kwh is not None]
        placebo = rehearsal.placebo
        placebo_share = share_of_order(placebo, "settled_kwh") if placebo else None
        return cls(len(is_provable), sum(is_provable), placebo_share)

    @property
    def verdict(self) -> str:
        if not self.judged:
            return "Not known"
        if 2 * self.provable < self.judged:
            return "No"
        is_clear = self.provable >= NEARLY_ALL * self.judged
        return "Yes" if is_clear and (self.placebo_share or 0) <= MOST_PLACEBO_SHARE else "Partly"
