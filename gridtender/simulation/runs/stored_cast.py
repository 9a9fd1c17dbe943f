"""A rehearsal's cast from a portfolio's records and readings, with pseudonyms for names."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time
from typing import Any

import numpy as np
from django.db.models import Model, QuerySet
from django.utils.translation import gettext as _

from aggregator.models import CongestionPoint, DsoContract
from aggregator.selection.groups import Group, one_of_each_connection
from aggregator.selection.site_days import load_meter, metered_spans
from feids.access.changes import editable_fields
from feids.models import Asset, Portfolio, SiteContract
from feids.readings.metered import quarter_hours
from feids.readings.metering import metering_of
from gridtender.simulation.rehearsal.script import Cast, Member, Script, played_minutes
from gridtender.simulation.runs.stand_ins import replace_event_days
from timeseries import clock
from timeseries.baselines.methods import LOOK_BACK_DAYS
from timeseries.errors import InputError
from timeseries.intervals import DAY, HOUR, QUARTER_HOUR, Interval, ceil_time, floor_time

# Some 200 MB of readings. Within it, a year is read, for the firm offer of every month.
MAX_SITE_DAYS, YEAR_DAYS = 500_000, 366
# Every third working day, with room for holidays.
DAYS_PER_EVENT = 4.5
SITES_AT_ONCE = 250
# The scratch installation gives these their own values.
NOT_CARRIED = (
    *("reference", "name", "connection_id", "bus", "meter_minutes", "meter_delay_minutes"),
    *("valid_from", "valid_until", "price_tiers", "utilisation_fee_per_mwh", "needs_approval"),
)


class _Players:
    """The sites that take part, each with the contract in force or else its next."""

    def __init__(self, group: Group) -> None:
        self.shares = group.relief_shares()
        own = SiteContract.objects.filter(site__among=[site.pk for site in self.shares])
        unended = _unended(own, group.portfolio).select_related("settled_on")
        self.contracts = {each.site_id: each for each in unended.order_by("-valid_from")}
        self.sites = one_of_each_connection([*self.shares], self.contracts)
        self.site_ids = [site.pk for site in self.sites]
        self.meter_ids = [
            load_meter(self.contracts[key]) if key in self.contracts else key
            for key in self.site_ids
        ]

    def members(self) -> Iterator[Member]:
        assets, metering = defaultdict(list), metering_of(self.meter_ids)
        for asset in Asset.objects.filter(site__among=self.site_ids, retired_at=None):
            assets[asset.site_id].append(asset)
        for site, meter_id in zip(self.sites, self.meter_ids, strict=True):
            contract, meter = self.contracts.get(site.pk), metering[meter_id]
            usable = [contract.settled_on] if contract and contract.settled_on else assets[site.pk]
            yield Member(
                site.subject,
                played_minutes(meter.minutes),
                meter.is_live,
                _fields(site),
                _fields(contract) if contract else {},
                tuple(map(_fields, usable)),
            )

    def departures(self) -> dict[str, int]:
        contracts = [self.contracts[key] for key in self.site_ids if key in self.contracts]
        return {
            _("Sites that have no contract, and so play on the default terms: %s."): (
                len(self.sites) - len(contracts)
            ),
            _("Sites that are left out since they share another's connection: %s."): (
                len(self.shares) - len(self.sites)
            ),
            _("Sites that count in full, though they relieve the point only in part: %s."): (
                sum(self.shares[site] < 1 for site in self.sites)
            ),
            _("Sites that play on their own meter, not their battery's or generator's: %s."): (
                sum(each.meter_id != load_meter(each) for each in contracts)
            ),
        }


def check_cast(group: Group, script: Script, last_day: date | None) -> None:
    _history(group.portfolio, _Players(group).meter_ids, script, last_day)


def stored_cast(group: Group, script: Script, last_day: date | None) -> tuple[Cast, list[str]]:
    """With warnings, of where it departs from the records."""
    portfolio, players = group.portfolio, _Players(group)
    meter_ids = players.meter_ids
    span = _history(portfolio, meter_ids, script, last_day)
    power_kw = np.vstack(
        [
            quarter_hours(meter_ids[first : first + SITES_AT_ONCE], span).astype(np.float32)
            for first in range(0, len(meter_ids), SITES_AT_ONCE)
        ]
    )
    replaced, dropped = replace_event_days(power_kw, players.site_ids, span, portfolio)
    terms = dso_contract_at(group.point)
    cast = Cast(
        tuple(players.members()),
        span.start,
        power_kw,
        portfolio.timezone,
        portfolio.holiday_country,
        portfolio.currency,
        _fields(terms) if terms else {},
    )
    counts = players.departures() | {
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


def _history(
    portfolio: Portfolio, meter_ids: Sequence[int], script: Script, last_day: date | None
) -> Interval:
    """The time to read. It ends with half of the meters, as the season does."""
    if not (spans := metered_spans(meter_ids)):
        raise InputError(_("These sites have no readings. Import their meter data first."))
    first = min(span.start for span in spans)
    end = min(sorted(span.end for span in spans)[len(spans) // 2], clock.now())
    if last_day:
        end = min(end, _end_of(last_day, script, portfolio))
        if end <= first:
            message = _("The readings begin on %s. Choose a later day.")
            raise InputError(message % first.astimezone(portfolio.zone).date(), field="last_day")
    room_days = MAX_SITE_DAYS // len(meter_ids)
    needed_days = LOOK_BACK_DAYS + round(DAYS_PER_EVENT * script.events)
    if needed_days > room_days:
        message = _("With %(sites)s sites, a rehearsal takes %(events)s events at most.")
        most = int((room_days - LOOK_BACK_DAYS) / DAYS_PER_EVENT)
        raise InputError(message % {"sites": f"{len(meter_ids):,}", "events": most}, field="events")
    start = max(first, end - max(needed_days, min(YEAR_DAYS, room_days)) * DAY)
    return Interval(floor_time(start, HOUR), ceil_time(end, QUARTER_HOUR))


def _end_of(last_day: date, script: Script, portfolio: Portfolio) -> datetime:
    """Midnight, or the end of a window that passes it."""
    at = script.ends_at if script.ends_at < script.starts_at else time()
    return datetime.combine(last_day + DAY, at, portfolio.zone)


def _unended(contracts: QuerySet[Any], portfolio: Portfolio) -> QuerySet[Any]:
    today = clock.now().astimezone(portfolio.zone).date()
    return contracts.filter(retired_at=None).exclude(valid_until__lt=today)


def _fields(row: Model) -> dict[str, Any]:
    own = (field for field in editable_fields(type(row)) if not field.is_relation)
    return {f.name: getattr(row, f.name) for f in own if f.name not in NOT_CARRIED}
