"""The firm offer of stored sites for coming months, from the same months of their history."""

import calendar
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from enum import StrEnum
from functools import lru_cache
from itertools import chain

import numpy as np
from django.db.models import Sum
from django.utils.translation import gettext as _

from aggregator.bookings.track_record import common_causes, reliability_of
from aggregator.planning.causes import group_numbers
from aggregator.planning.firm import HALF_HOURS, firm_offer
from aggregator.planning.problem import DEFAULT_CONFIDENCE
from aggregator.planning.scenarios import Risks
from aggregator.selection.groups import Group, one_of_each_connection
from aggregator.selection.site_days import days_from, event_days, load_meter, metered_spans
from dvn.membership import known_nodes
from feids.consent.choices import wishes_of
from feids.models import Asset, Portfolio, Site, SiteContract
from feids.models.asset import GENERATORS
from feids.readings.metered import metered
from timeseries import clock
from timeseries.errors import InputError
from timeseries.forecasting.flexibility.like_days import FEWEST_DAYS
from timeseries.intervals import DAY, MINUTE, Interval
from timeseries.weekly import WEEK_MINUTES, WeeklyWindows, parse_windows
from timeseries.zones import is_day_off

LOWEST_CONFIDENCE, HIGHEST_CONFIDENCE = 0.5, 0.99
MAX_SITE_MONTHS = 24_000
# Back from the group's newest reading.
HISTORY = 730 * DAY


class Days(StrEnum):
    WORKING = "working"
    OFF = "off"


@dataclass(frozen=True, eq=False)
class MonthOffer:
    month: date  # its first day
    power_kw: np.ndarray  # by half hour of the local clock; NaN with too little history
    like_days: list[date]
    contracted_sites: int
    metered_sites: int  # those of them that have enough like days
    contracted_kw: float  # their maximums together, at the point
    reliability: float | None  # their mean, by power

    @property
    def remark(self) -> str:
        """What holds the offer back, and what to do about it."""
        if not self.contracted_sites:
            return _("No site has a contract that is open on these days for the whole month.")
        if not self.metered_sites:
            message = _(
                "No site has readings of %s such days without an event in this month of the year. "
                "Import last year's meter data. Until then, go by a month with similar weather, "
                "and promise less."
            )
            return message % FEWEST_DAYS
        remarks = []
        if not self.power_kw.any():
            remarks.append(
                _(
                    "Nothing is firm: the sites draw too little, or are too few to cover one "
                    "another's failures. Add sites, or lower the confidence."
                )
            )
        if unmetered := self.contracted_sites - self.metered_sites:
            message = _("Sites with too few readings of this month add nothing: %s. Import theirs.")
            remarks.append(message % f"{unmetered:,}")
        if self.month - self.like_days[-1] > HISTORY:
            remarks.append(_("The readings are over two years old. Import newer ones."))
        return " ".join(remarks)


@dataclass(frozen=True)
class SeasonOffer:
    sites: int
    months: list[MonthOffer]


def season_offer(
    group: Group,
    months: Collection[int],
    days: Days = Days.WORKING,
    confidence: float = DEFAULT_CONFIDENCE,
) -> SeasonOffer:
    """Each of `months`, from 1 to 12, is the next such month, or what is left of this one."""
    shares, portfolio = group.relief_shares(), group.portfolio
    if len(shares) * len({*months}) > MAX_SITE_MONTHS:
        message = _("For %(sites)s sites, ask for at most %(months)s months at a time.")
        facts = {"sites": f"{len(shares):,}", "months": MAX_SITE_MONTHS // len(shares)}
        raise InputError(message % facts, field="month")
    today = clock.now().astimezone(portfolio.zone).date()
    sites = _Sites(portfolio, shares, today, days)
    coming = {date(today.year + (month < today.month), month, 1) for month in months}
    return SeasonOffer(len(shares), [sites.offer(month, confidence) for month in sorted(coming)])


class _Sites:
    def __init__(self, portfolio: Portfolio, shares: dict[Site, float], today: date, days: Days):
        self._portfolio, self._shares, self._today, self._days = portfolio, shares, today, days
        site_ids = [site.pk for site in shares]
        self._contracts = defaultdict[int, list[SiteContract]](list)
        unended = SiteContract.objects.filter(retired_at=None).exclude(valid_until__lt=today)
        for contract in unended.filter(site__among=site_ids).select_related("settled_on"):
            self._contracts[contract.site_id].append(contract)
        assets = Asset.objects.filter(site__among=site_ids, retired_at=None).order_by()
        shedding = assets.exclude(kind__in=GENERATORS).values_list("site")
        self._rated_kw = dict(shedding.annotate(Sum("rated_kw")))
        self._reliability = {site: reliability_of(site) for site in shares}
        self._nodes, self._causes = known_nodes(site_ids), common_causes(portfolio.pk)
        contracts = chain(*self._contracts.values())
        self._like_days = self._past_days([*{*map(load_meter, contracts)}])

    def offer(self, month: date, confidence: float) -> MonthOffer:
        last = month.replace(day=calendar.monthrange(month.year, month.month)[1])
        agreed = {s.pk: self._agreed_kw(s, max(month, self._today), last) for s in self._shares}
        able = [site for site in self._shares if agreed[site.pk].any()]
        sites = one_of_each_connection(able, agreed)
        days = [day for day in self._like_days if day.month == month.month]
        load_kw = self._load_kw(sites, days, last)
        is_read = ~np.isnan(load_kw).all(axis=2)
        rows = np.flatnonzero(is_read.sum(axis=1) >= FEWEST_DAYS)
        if not len(rows):
            return MonthOffer(month, np.full(HALF_HOURS, np.nan), [], len(sites), 0, 0.0, None)
        known = [sites[row] for row in rows]
        shares = np.array([self._shares[site] for site in known])[:, None]
        most_kw, risks = shares * np.array([agreed[site.pk] for site in known]), self._risks(known)
        offer = firm_offer(shares[..., None] * load_kw[rows], days, most_kw, risks, confidence)
        return MonthOffer(
            month,
            offer.power_kw[month.month - 1],
            like_days=[days[column] for column in np.flatnonzero(is_read[rows].any(axis=0))],
            contracted_sites=len(sites),
            metered_sites=len(known),
            contracted_kw=round(float(most_kw.max(axis=1).sum()), 3),
            reliability=round(float(np.average(risks.reliability, weights=most_kw.max(axis=1))), 3),
        )

    def _past_days(self, meter_ids: Sequence[int]) -> list[date]:
        if not (spans := metered_spans(meter_ids)):
            return []
        zone, country = self._portfolio.zone, self._portfolio.holiday_country
        last = min(max(span.end for span in spans).astimezone(zone).date(), self._today - DAY)
        first = max(min(span.start for span in spans).astimezone(zone).date(), last - HISTORY)
        are_off = self._days is Days.OFF
        return [day for day in days_from(first, last) if is_day_off(day, country) == are_off]

    def _agreed_kw(self, site: Site, first: date, last: date) -> np.ndarray:
        """By half hour, the most that may be asked on every day from `first` to `last`."""
        most_kw, covered_days = np.full(HALF_HOURS, np.inf), 0
        for contract in self._contracts[site.pk]:
            since, until = max(contract.valid_from, first), min(contract.valid_until or last, last)
            if since <= until:
                covered_days += (until - since).days + 1
                hours = parse_windows(contract.windows) & parse_windows(wishes_of(site).hours)
                is_open = _open_half_hours(hours, self._days)
                most_kw = np.minimum(most_kw, self._most_kw(contract) * is_open)
        return most_kw if covered_days > (last - first).days else np.zeros(HALF_HOURS)

    def _most_kw(self, contract: SiteContract) -> float:
        rated_kw = self._rated_kw.get(contract.site_id, np.inf)
        if asset := contract.settled_on:
            rated_kw = 0 if asset.kind in GENERATORS else asset.rated_kw
        return min(contract.max_reduction_kw, rated_kw)

    def _load_kw(self, sites: Sequence[Site], days: Sequence[date], on: date) -> np.ndarray:
        """Sites × days × half hours, by the contracts in force `on`. NaN on a site's event days."""
        if not (sites and days):
            return np.empty((len(sites), 0, HALF_HOURS))
        site_ids, zone = [site.pk for site in sites], self._portfolio.zone
        starts = [
            Interval(at := datetime.combine(day, time(half // 2, 30 * (half % 2)), zone), at).start
            for day in days
            for half in range(HALF_HOURS)
        ]
        meter_ids = [
            next(load_meter(each) for each in self._contracts[key] if each.is_in_force_on(on))
            for key in site_ids
        ]
        found = metered(meter_ids, [Interval(start, start + 30 * MINUTE) for start in starts])
        load_kw = np.where(found.coverage >= 0.5, found.power_kw, np.nan)
        load_kw = load_kw.reshape(len(sites), len(days), HALF_HOURS)
        load_kw[event_days(site_ids, days, zone)] = np.nan
        return load_kw

    def _risks(self, sites: Sequence[Site]) -> Risks:
        return Risks(
            reliability=np.array([self._reliability[site] for site in sites]).clip(max=1 - 1e-6),
            presence=np.ones(len(sites)),
            dvn=group_numbers([str(self._nodes.get(site.pk, 0)) for site in sites]),
            vendor=group_numbers([site.vendor for site in sites]),
            causes=self._causes,
        )


@lru_cache(maxsize=256)
def _open_half_hours(hours: WeeklyWindows, days: Days) -> np.ndarray:
    """On every day from Monday to Friday, or on both days of the weekend."""
    is_open = np.isin(np.arange(WEEK_MINUTES), [*hours.minutes])
    weekdays = slice(5, 7) if days is Days.OFF else slice(5)
    return is_open.reshape(7, HALF_HOURS, 30)[weekdays].min(axis=(0, 2))
