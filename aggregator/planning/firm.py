"""What a group of sites can promise, from what they drew on like days and how they may fail."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from aggregator.planning.problem import DEFAULT_CONFIDENCE
from aggregator.planning.scenarios import Risks, Scenarios
from grid.documents import Document, Floats, Ints
from timeseries.forecasting.flexibility.like_days import FEWEST_DAYS, Band

HALF_HOURS = 48
_LEVELS = (np.arange(200) + 0.5) / 200


@dataclass(frozen=True, eq=False)
class FirmOffer(Document):
    """A reduction, as months × the half hours of the local clock. NaN with too few days."""

    power_kw: Floats
    days: Ints  # for each month from January, the like days that it rests on
    confidence: float = DEFAULT_CONFIDENCE


def firm_offer(
    load_kw: Floats,
    days: Sequence[date],
    most_kw: Floats,
    risks: Risks,
    confidence: float = DEFAULT_CONFIDENCE,
) -> FirmOffer:
    """`load_kw` is sites × `days` × half hours. The same month of several years counts as one.

    `most_kw` is as for `firm_kw`; or months × sites × half hours.
    """
    power_kw, counts = np.full((12, HALF_HOURS), np.nan), np.zeros(12, np.int64)
    months = np.array([day.month - 1 for day in days], int)
    has_readings = ~np.isnan(load_kw).all(axis=(0, 2))
    for month in np.unique(months[has_readings]).tolist():
        chosen = has_readings & (months == month)
        counts[month] = chosen.sum()
        if counts[month] >= FEWEST_DAYS:
            limit_kw = most_kw[month] if most_kw.ndim == 3 else most_kw
            power_kw[month] = firm_kw(load_kw[:, chosen], limit_kw, risks, confidence)
    return FirmOffer(power_kw, counts, confidence)


def firm_kw(
    load_kw: Floats, most_kw: Floats, risks: Risks, confidence: float = DEFAULT_CONFIDENCE
) -> Floats:
    """For each slot of sites × days × slots: what the sites together shed with that confidence.

    `most_kw` is for each site, or sites × slots. As in a plan, a site offers no more than its P10
    load. It gives that much unless it fails, or draws less on the day.
    """
    low_kw = np.nan_to_num(Band.of_days(load_kw).p10_kw)
    offered_kw = np.minimum(low_kw, most_kw.reshape(len(load_kw), -1)).clip(0)
    if not offered_kw.any():
        return np.zeros(load_kw.shape[2])
    drawn_kw = np.fmin(load_kw.clip(0), offered_kw[:, None]).sum(axis=0)
    drawn_share = drawn_kw / offered_kw.sum(axis=0).clip(1e-9)
    scenarios = Scenarios(risks, offered_kw.max(axis=1))
    delivered_kw = scenarios.delivered(offered_kw.T)
    levels_kw = np.quantile(
        delivered_kw, _LEVELS, axis=0, weights=scenarios.probability, method="inverted_cdf"
    )
    outcomes_kw = (levels_kw[:, None] * drawn_share).reshape(-1, load_kw.shape[2])
    power_kw = np.quantile(outcomes_kw, 1 - confidence, axis=0, method="higher").clip(0)
    return np.floor((1000 * power_kw).round(1)) / 1000
