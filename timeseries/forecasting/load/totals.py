"""The load of groups of sites, such as DVNs. Quantiles do not add up, so forecast the sum."""

import numpy as np

from timeseries.forecasting.load.averages import mean
from timeseries.forecasting.load.history import batches
from timeseries.forecasting.load.panel import WEATHER, LoadPanel

LEAST_MEASURED_SHARE = 0.8


def total_load(panel: LoadPanel, group: np.ndarray, groups: int) -> LoadPanel:
    """One row per group, where `group[site]` is the site's row.

    A site that is missing, or in an event, counts at its mean for that time of day. The total is
    missing where the measured sites make up less than 80% of the group's usual load.
    """
    day = panel.per_day
    whole_days = np.arange(-(-panel.intervals // day) * day)
    total_kw, measured_kw = np.zeros((2, groups, len(whole_days)))
    size_kw = np.zeros((groups, 1))
    for batch in batches(panel.sites):
        sites = np.arange(batch.start, batch.stop)
        power_kw = panel.readings(sites, np.tile(whole_days, (len(sites), 1)))
        by_slot = power_kw.reshape(len(sites), -1, day).transpose(0, 2, 1)
        usual_kw = np.tile(mean(by_slot, default=mean(power_kw)[:, None]), len(whole_days) // day)
        known, weight_kw = np.isfinite(power_kw), mean(np.abs(power_kw))[:, None] + 1e-6
        np.add.at(total_kw, group[batch], np.where(known, power_kw, usual_kw))
        np.add.at(measured_kw, group[batch], known * weight_kw)
        np.add.at(size_kw, group[batch], weight_kw)
    total_kw[(measured_kw < LEAST_MEASURED_SHARE * size_kw) | (size_kw == 0)] = np.nan

    def weather(series: np.ndarray | None) -> np.ndarray | None:
        if series is None or series.ndim == 1 or len(series) == 1:
            return series
        return np.array([mean(series[group == row].T, default=np.nan) for row in range(groups)])

    return LoadPanel(
        panel.start,
        panel.interval_minutes,
        total_kw[:, : panel.intervals],
        panel.timezone,
        panel.country,
        **{name: weather(getattr(panel, name)) for name in WEATHER},
    )
