"""Gateways' own forecasts of load, generation and flexibility, by the quarter hour."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from django.db import transaction
from numpy.typing import NDArray

from feids.readings import spans, wire
from feids.readings.locks import lock_sites
from feids.readings.rollups import QUARTER
from timeseries.intervals import Interval

QUANTITIES = ("load_kw", "generation_kw", "up_kw", "down_kw", "up_kwh", "down_kwh")
_UPDATES = (f"{name} = coalesce(excluded.{name}, stored.{name})" for name in QUANTITIES)
_SAVE = f"""
    WITH saved AS (
        INSERT INTO feids_gatewayforecast AS stored
               (site_id, start, issued_at, {", ".join(QUANTITIES)})
        SELECT site_id, to_timestamp(60 * minute), to_timestamp(issued),
               {", ".join(f"nullif({name}, 'NaN')" for name in QUANTITIES)}
        FROM unnest(%(sites)s::bigint[], %(minutes)s::bigint[], %(issued)s::bigint[],
                    {", ".join(f"%({name})s::float8[]" for name in QUANTITIES)})
             AS sent(site_id, minute, issued, {", ".join(QUANTITIES)})
        ON CONFLICT (site_id, start)
        DO UPDATE SET issued_at = excluded.issued_at, {", ".join(_UPDATES)}
        WHERE excluded.issued_at >= stored.issued_at
        RETURNING 1
    ) SELECT count(*) FROM saved
"""
_SELECT = f"""
    SELECT site_id, start, issued_at,
           {", ".join(f"coalesce({name}, 'NaN')" for name in QUANTITIES)}
    FROM feids_gatewayforecast
    WHERE site_id = ANY(%(sites)s::bigint[]) AND start >= %(since)s AND start < %(until)s
"""


@dataclass(frozen=True)
class GatewayForecasts:
    """Sites × quarter hours; NaN where a gateway said nothing. None is ever negative."""

    load_kw: NDArray[np.float64]
    generation_kw: NDArray[np.float64]
    # How far net consumption could rise, and fall.
    up_kw: NDArray[np.float64]
    down_kw: NDArray[np.float64]
    # The most energy that a rise, or a fall, could move from then on.
    up_kwh: NDArray[np.float64]
    down_kwh: NDArray[np.float64]
    # In Unix seconds.
    issued_at: NDArray[np.float64]


@transaction.atomic
def store_forecasts(
    site_id: np.ndarray,
    start: np.ndarray,
    minutes: np.ndarray,
    issued_at: np.ndarray,
    values: Mapping[str, np.ndarray],
) -> int:
    """Times are Unix seconds, and intervals whole quarter hours. Returns how many were stored.

    A quantity that is left out, or NaN, keeps its stored value; an older issue replaces nothing.
    """
    row, quarter = spans.count_up(
        (site_id * spans.TIMELINE + start // 60) // QUARTER, minutes // 15
    )
    quarters, slot = np.unique(quarter, return_inverse=True)
    by_issue = np.argsort(issued_at[row], kind="stable")
    row, slot = row[by_issue], slot[by_issue]
    sites, starts = np.divmod(quarters * QUARTER, spans.TIMELINE)
    columns = {"sites": sites, "minutes": starts, "issued": np.zeros(len(quarters), np.int64)}
    np.maximum.at(columns["issued"], slot, issued_at[row])
    for name in QUANTITIES:
        columns[name] = np.full(len(quarters), np.nan)
        if name in values:
            given = ~np.isnan(values[name][row])
            columns[name][slot[given]] = values[name][row[given]]
    lock_sites(site_id)
    [(count,)] = wire.execute(_SAVE, {name: wire.array(array) for name, array in columns.items()})
    return count


def gateway_forecasts(site_ids: Sequence[int], span: Interval) -> GatewayForecasts:
    """For the quarter hours that `span` touches."""
    sites, site_row = np.unique(np.array(site_ids, np.int64), return_inverse=True)
    first = int(spans.minute_of(span.start) // QUARTER)
    count = max(0, int(np.ceil(spans.minute_of(span.end) / QUARTER)) - first)
    found = wire.fetch(
        _SELECT,
        {"sites": wire.array(sites), "since": spans.moment(first * QUARTER), "until": span.end},
        {"site": ">i8", "start": ">i8", "issued_at": ">i8"} | dict.fromkeys(QUANTITIES, ">f8"),
    )
    row = np.searchsorted(sites, found["site"])
    column = wire.to_seconds(found["start"]) // (60 * QUARTER) - first
    values = np.full((len(QUANTITIES) + 1, len(sites), count), np.nan)
    values[:-1, row, column] = [found[name] for name in QUANTITIES]
    values[-1, row, column] = wire.to_seconds(found["issued_at"])
    return GatewayForecasts(*values[:, site_row])
