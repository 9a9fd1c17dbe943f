"""What each site's meter will be able to prove, as far as that is known before the event."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aggregator.models import Event
from aggregator.planning import Offers, Reason
from aggregator.selection.offers import shares_of
from feids.forecasts.baselines import settled_baselines
from feids.models import SiteContract
from feids.readings.baselines import earlier
from timeseries import clock
from timeseries.baselines import Method
from timeseries.intervals import DAY

WEEK = 7 * DAY


def with_errors(
    offers: Offers, event: Event, contracts: Sequence[SiteContract], direction: int
) -> Offers:
    """A member of a pool of devices is judged by what it draws when called, and has none."""
    relieves = np.array(shares_of(event, [each.site for each in contracts])) != 0
    rows = np.flatnonzero(offers.max_kw.any(axis=-1) & (offers.presence == 1) & relieves).tolist()
    if not rows:
        return offers
    ahead, zone = event.start - clock.now(), event.portfolio.zone
    # The like days of an event that is far off are yet to come, so this week's stand in.
    slots = [earlier(at, max(ahead // WEEK, 0) * WEEK, zone) for at in event.requested.intervals]
    results = settled_baselines(event.portfolio, [contracts[row] for row in rows], slots, direction)
    error_kw, is_lacking = np.full(len(offers), np.nan), np.zeros(len(offers), bool)
    for row, result in zip(rows, results, strict=True):
        error_kw[row] = result.error_kw
        # The other methods fall back on the meter just before the start.
        is_lacking[row] = result.method is None and contracts[row].baseline_method == Method.AUTO
    is_lacking &= ahead < DAY
    return replace(
        offers,
        error_kw=error_kw.round(3),
        max_kw=offers.max_kw * ~is_lacking[:, None],
        obstacle=np.where(is_lacking, Reason.NO_BASELINE, offers.obstacle),
    )
