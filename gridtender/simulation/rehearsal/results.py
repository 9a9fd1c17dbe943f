"""What came of a rehearsal. Money is in the cast's currency, and energy is that shed."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from aggregator.planning.firm import FirmOffer
from grid.documents import Document
from gridtender.simulation.rehearsal.script import Script

ZERO = Decimal("0.00")


@dataclass(frozen=True)
class EventResult:
    start: datetime
    end: datetime
    is_accepted: bool
    reason: str  # what the plan does, or why there is none
    ordered_kwh: float = 0.0
    true_kwh: float = 0.0  # what the simulated sites gave, up to the order in each quarter hour
    settled_kwh: float = 0.0  # what the DSO is billed for
    measured_kwh: float = 0.0  # against the baselines, before any clipping
    error_kwh: float | None = None  # of the baselines together
    revenue: Decimal = ZERO  # after `dso_penalty`
    dso_penalty: Decimal = ZERO
    paid_to_sites: Decimal = ZERO  # after `site_penalties`
    site_penalties: Decimal = ZERO


@dataclass(frozen=True)
class SiteResult:
    name: str
    is_live: bool
    usual_kw: float  # in the window, before the season
    flexible_kw: float  # its contract's maximum
    could_serve: int  # events
    asked: int
    failed: int  # of those, as simulated
    pooled: int  # of those, in which it was settled as one of a pool
    ordered_kwh: float
    true_kwh: float
    settled_kwh: float
    earned: Decimal  # after `penalties`
    penalties: Decimal
    # Its months in which it failed in no event, and those of them in which it was fined.
    faithful_months: int
    wrongly_fined_months: int
    # In the window, as of the last event. The errors are None where they are not known.
    baseline: str  # the label of its method, or of the recipe that `auto` chose
    error_kw: float | None
    error_kw_by_method: dict[str, float | None]


@dataclass(frozen=True)
class Season(Document):
    """`script.power_kw` is always given here."""

    script: Script
    events: tuple[EventResult, ...]
    sites: tuple[SiteResult, ...]

    def total(self, name: str) -> float:
        """Of one of the events' figures. Those that were not accepted have none."""
        return round(float(sum(getattr(event, name) for event in self.events)), 3)

    @property
    def margin(self) -> float:
        return round(self.total("revenue") - self.total("paid_to_sites"), 2)

    @property
    def break_even_per_mwh(self) -> float | None:
        """The DSO's price at which the revenue would just cover what the sites were paid."""
        revenue, paid = self.total("revenue"), self.total("paid_to_sites")
        return round(self.script.price_per_mwh * paid / revenue, 2) if revenue > 0 else None

    @property
    def jain(self) -> float | None:
        """Of the requests, among the sites that could serve: 1 if all were asked as often."""
        turns = [site.asked for site in self.sites if site.could_serve]
        squares = sum(count**2 for count in turns)
        return sum(turns) ** 2 / (len(turns) * squares) if squares else None

    def summary(self) -> dict[str, float]:
        names = ("ordered_kwh", "true_kwh", "settled_kwh", "revenue", "paid_to_sites")
        return {
            "events": len(self.events),
            "accepted": sum(event.is_accepted for event in self.events),
            **{name: self.total(name) for name in names},
            "margin": self.margin,
        }


@dataclass(frozen=True)
class Rehearsal(Document):
    """A season, with what a report sets beside it."""

    timezone: str
    currency: str
    firm_kw: float  # in the window, as known before the season
    season: Season
    other_seeds: tuple[Season, ...] = ()
    placebo: Season | None = None
    # On working days, over all of the history.
    firm_offer: FirmOffer | None = None
    warnings: tuple[str, ...] = ()
