"""A day on which a site had a real event does not show its usual load, so another stands in."""

from collections.abc import Sequence

import numpy as np

from aggregator.selection.site_days import days_from, event_days, whole_day
from feids.models import Portfolio
from timeseries.intervals import QUARTER_HOUR, Interval
from timeseries.zones import is_day_off

# In days from a day with an event: the same weekday is tried first, and then its neighbours.
STAND_INS = (7, -7, 14, -14, 21, -21, 1, -1, 2, -2, 3, -3)


def replace_event_days(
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
