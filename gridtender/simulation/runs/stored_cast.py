"""A rehearsal's cast from a portfolio's records and readings, with pseudonyms for names."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date, datetime, time
from typing import Any

import numpy as np
from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _

from aggregator.models import CongestionPoint, DsoContract
from aggregator.selection.groups import Group, one_of_each_connection
from aggregator.selection.site_days import days_from, event_days, metered_spans, whole_day
from feids.access.changes import editable_fields
from feids.models import Asset, Portfolio, Site, SiteContract
from feids.readings.metered import quarter_hours
from feids.readings.metering import metering_of
from gridtender.simulation.rehearsal.script import Cast, Member, Script
from timeseries import clock
from timeseries.baselines.methods import LOOK_BACK_DAYS
from timeseries.errors import InputError
from timeseries.intervals import DAY, HOUR, QUARTER_HOUR, Interval, ceil_time, floor_time
from timeseries.zones import is_day_off

# Some 200 MB of readings. Within it, a year is read, for the firm offer of every month.
MAX_SITE_DAYS, YEAR_DAYS = 500_000, 366
# Every third working day, with room for holidays.
DAYS_PER_EVENT = 4.5
SITES_AT_ONCE = 250
# In days from a day with an event: the same weekday is tried first, and then its neighbours.
STAND_INS = (7, -7, 14, -14, 21, -21, 1, -1, 2, -2, 3, -3)
# The scratch installation gives these their own values.
NOT_CARRIED = (
    *("reference", "name", "connection_id", "bus", "meter_minutes", "meter_delay_minutes"),
    *("valid_from", "valid_until", "price_tiers", "utilisation_fee_per_mwh", "needs_approval"),
)


def stored_cast(group: Group, script: Script, last_day: date | None) -> tuple[Cast, list[str]]:
    """With warnings, of where it departs from the records."""
    portfolio, shares = group.portfolio, group.relief_shares()
    unended = _unended(SiteContract.objects.filter(site__among=[s.pk for s in shares]), portfolio)
    contracts = {contract.site_id: contract for contract in unended.order_by("-valid_from")}
    sites = one_of_each_connection([*shares], contracts)
    site_ids = [site.pk for site in sites]
    span = history_of(portfolio, site_ids, script, last_day)
    power_kw = np.vstack(
        [
            quarter_hours(site_ids[first : first + SITES_AT_ONCE], span).astype(np.float32)
            for first in range(0, len(sites), SITES_AT_ONCE)
        ]
    )
    replaced, dropped = _replace_event_days(power_kw, site_ids, span, portfolio)
    terms = dso_contract_at(group.point)
    cast = Cast(
        _members(sites, contracts),
        span.start,
        power_kw,
        portfolio.timezone,
        portfolio.holiday_country,
        portfolio.currency,
        _fields(terms) if terms else {},
    )
    counts = {
        _("Sites that have no contract, and so play on the default terms: %s."): sum(
            site.pk not in contracts for site in sites
        ),
        _("Sites that are left out since they share another's connection: %s."): (
            len(shares) - len(sites)
        ),
        _("Sites that count in full, though only a part of their change reaches the point: %s."): (
            sum(shares[site] < 1 for site in sites)
        ),
        _(
            "Days on which a site had a real event, and for which its readings of a like day "
            "nearby stand in: %s. Many such days make the baselines look better than they are."
        ): replaced,
        _("Days on which a site had a real event, and which count as unread: %s."): dropped,
    }
    return cast, [text % f"{count:,}" for text, count in counts.items() if count]


def dso_contract_at(point: CongestionPoint | None) -> DsoContract | None:
    """The one in force, or else the next."""
    if point is None:
        return None
    return _unended(point.dso.contracts.all(), point.dso.portfolio).order_by("valid_from").first()


def history_of(
    portfolio: Portfolio, site_ids: Sequence[int], script: Script, last_day: date | None
) -> Interval:
    """The time to read. It ends with half of the meters, as the season does."""
    if not (spans := metered_spans(site_ids)):
        raise InputError(_("These sites have no readings. Import their meter data first."))
    first = min(span.start for span in spans)
    end = min(sorted(span.end for span in spans)[len(spans) // 2], clock.now())
    if last_day:
        end = min(end, _end_of(last_day, script, portfolio))
        if end <= first:
            message = _("The readings begin on %s. Choose a later day.")
            raise InputError(message % first.astimezone(portfolio.zone).date(), field="last_day")
    room_days = MAX_SITE_DAYS // len(site_ids)
    needed_days = LOOK_BACK_DAYS + round(DAYS_PER_EVENT * script.events)
    if needed_days > room_days:
        message = _("With %(sites)s sites, a rehearsal takes %(events)s events at most.")
        most = int((room_days - LOOK_BACK_DAYS) / DAYS_PER_EVENT)
        raise InputError(message % {"sites": f"{len(site_ids):,}", "events": most}, field="events")
    start = max(first, end - max(needed_days, min(YEAR_DAYS, room_days)) * DAY)
    return Interval(floor_time(start, HOUR), ceil_time(end, QUARTER_HOUR))


def _end_of(last_day: date, script: Script, portfolio: Portfolio) -> datetime:
    """Midnight, or the end of a window that passes it."""
    at = script.ends_at if script.ends_at < script.starts_at else time()
    return datetime.combine(last_day + DAY, at, portfolio.zone)


def _unended(contracts: QuerySet[Any], portfolio: Portfolio) -> QuerySet[Any]:
    today = clock.now().astimezone(portfolio.zone).date()
    return contracts.filter(retired_at=None).exclude(valid_until__lt=today)


def _members(sites: Collection[Site], contracts: dict[int, SiteContract]) -> tuple[Member, ...]:
    site_ids, assets = [site.pk for site in sites], defaultdict(list)
    for asset in Asset.objects.filter(site__among=site_ids, retired_at=None):
        assets[asset.site_id].append(_fields(asset))
    metering = metering_of(site_ids)
    return tuple(
        Member(
            site.subject,
            next((length for length in (15, 30) if metering[site.pk].minutes <= length), 60),
            metering[site.pk].is_live,
            _fields(site),
            _fields(contracts[site.pk]) if site.pk in contracts else {},
            tuple(assets[site.pk]),
        )
        for site in sites
    )


def _fields(row: Model) -> dict[str, Any]:
    own = (field for field in editable_fields(type(row)) if not field.is_relation)
    return {f.name: getattr(row, f.name) for f in own if f.name not in NOT_CARRIED}


def _replace_event_days(
    power_kw: np.ndarray, site_ids: Sequence[int], span: Interval, portfolio: Portfolio
) -> tuple[int, int]:
    """In place. Returns how many days of a site were replaced, and how many had no stand-in.

    A gap would not do: a rehearsed event that fell in it would be delivered, but never paid.
    """
    zone, country = portfolio.zone, portfolio.holiday_country
    days = days_from(span.start.astimezone(zone).date(), span.end.astimezone(zone).date())
    are_off = [is_day_off(day, country) for day in days]
    edges = [vars(whole_day(day, zone)).values() for day in days]
    columns = [np.arange(*((at - span.start) // QUARTER_HOUR for at in pair)) for pair in edges]
    is_inside = [(each >= 0) & (each < power_kw.shape[1]) for each in columns]
    had_event, replaced = event_days(site_ids, days, zone), 0
    for day in np.flatnonzero(had_event.any(axis=0)).tolist():
        rows, own = np.flatnonzero(had_event[:, day]), columns[day][is_inside[day]]
        power_kw[np.ix_(rows, own)] = np.nan
        for other in (day + step for step in STAND_INS if 0 <= day + step < len(days)):
            is_like = are_off[other] == are_off[day] and len(columns[other]) == len(columns[day])
            if is_like and is_inside[other].all():
                found_kw = power_kw[np.ix_(rows, columns[other][is_inside[day]])]
                fits = ~had_event[rows, other] & ~np.isnan(found_kw).all(axis=1)
                power_kw[np.ix_(rows[fits], own)] = found_kw[fits]
                rows, replaced = rows[~fits], replaced + int(fits.sum())
    return replaced, int(had_event.sum()) - replaced
