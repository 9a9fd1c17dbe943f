"""Add up each site's assets, within its contract, its connection and its forecast load."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from timeseries.errors import InputError
from timeseries.forecasting.flexibility.assets import Assets, Reach, Values, column
from timeseries.forecasting.flexibility.like_days import Band
from timeseries.forecasting.results import LoadForecast


@dataclass(frozen=True, eq=False)
class Flexibility:
    """Sites × intervals, never negative: up is more consumption, down is less.

    Each figure holds for one event at that time. Stored energy serves only once, so figures do
    not add up over the day.
    """

    up_kw: np.ndarray
    down_kw: np.ndarray

    def totals(self, group: np.ndarray, groups: int) -> "Flexibility":
        """Sums for groups such as DVNs; `group[site]` is the site's row in the answer."""
        up_kw, down_kw = np.zeros((2, groups, self.up_kw.shape[1]))
        np.add.at(up_kw, group, self.up_kw)
        np.add.at(down_kw, group, self.down_kw)
        return Flexibility(up_kw, down_kw)


@dataclass(frozen=True, eq=False)
class Terms:
    """What sites agreed to: one value for all, one per site, or sites × intervals.

    `event_hours` is how long a change must be held, and does not vary in time.
    """

    contracted_kw: Values
    export_limit_kw: Values = 0
    most_up_kw: Values = np.inf
    most_down_kw: Values = np.inf
    available: np.ndarray | bool = True
    event_hours: Values = 1.0


def forecast_flexibility(
    load: LoadForecast,
    terms: Terms,
    assets: Iterable[Assets] = (),
    reported: Flexibility | None = None,
) -> Flexibility:
    """`reported` is the FEIDs' own forecast, NaN where they sent none; it replaces the estimate.

    What is not known gives nothing: an asset without its state, or a site without a live meter.
    """
    band = Band(load.p10_kw, load.p50_kw, load.p90_kw)
    return within_limits(_site_reach(load, terms, assets), band, terms, reported)


def within_limits(
    reach: Reach, load: Band, terms: Terms, reported: Flexibility | None = None
) -> Flexibility:
    """What the sites' load, connection and contract leave of their assets' reach."""
    contracted_kw, export_kw = column(terms.contracted_kw), column(terms.export_limit_kw)
    # An offer is a promise, so each direction is held to the band's far side.
    up_kw = np.minimum(reach.up_kw, contracted_kw - load.p90_kw)
    sheddable_kw = load.p10_kw + np.minimum(reach.generation_kw, export_kw)
    shed_kw = np.minimum(reach.shed_kw, sheddable_kw).clip(min=0)
    discharge_kw = np.minimum(reach.discharge_kw, load.p10_kw + export_kw - shed_kw).clip(min=0)
    down_kw = shed_kw + discharge_kw

    if reported is not None:
        up_kw = _prefer(reported.up_kw, contracted_kw - load.p50_kw, up_kw)
        down_kw = _prefer(reported.down_kw, load.p50_kw + export_kw, down_kw)
    available = column(terms.available)
    return Flexibility(
        np.nan_to_num(up_kw).clip(0, column(terms.most_up_kw)) * available,
        np.nan_to_num(down_kw).clip(0, column(terms.most_down_kw)) * available,
    )


def _prefer(reported_kw: np.ndarray, limit_kw: np.ndarray, estimate_kw: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(reported_kw), np.fmin(reported_kw, limit_kw), estimate_kw)


def _site_reach(load: LoadForecast, terms: Terms, assets: Iterable[Assets]) -> Reach:
    sites = len(load.p50_kw)
    event_hours = np.broadcast_to(column(terms.event_hours), (sites, 1))
    if not (event_hours > 0).all():
        raise InputError("An event must last longer than zero hours.", field="event_hours")
    totals = {field.name: np.zeros(load.p50_kw.shape) for field in fields(Reach)}
    for table in assets:
        if ((table.site < 0) | (table.site >= sites)).any():
            raise InputError(f"{type(table).__name__} name a site that has no load forecast.")
        reach = table.reach(event_hours[table.site], load.interval_minutes / 60)
        for name, total in totals.items():
            np.add.at(total, table.site, np.fmax(getattr(reach, name), 0))
    return Reach(**totals)
