"""How willing a customer is to take part, from 0 to 1."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from timeseries.errors import InputError

ANSWERING_WEIGHT, STAYING_WEIGHT, PORTAL_WEIGHT = 0.4, 0.4, 0.2
# Every share starts as if half of this many events had gone well.
PRIOR_EVENTS = 4
TYPICAL_VISITS_PER_MONTH = 1


class Engagement(IntEnum):
    LOW = 0
    MEDIUM = 1
    HIGH = 2


TIER_BOUNDS = (0.35, 0.65)


@dataclass(frozen=True, eq=False)
class Activity:
    """Counts per site over its last `days`. Declining an invitation is an answer."""

    invitations: np.ndarray
    answers: np.ndarray
    events: np.ndarray
    opt_outs: np.ndarray
    portal_visits: np.ndarray
    days: np.ndarray


def engagement_scores(activity: Activity, imported: np.ndarray | None = None) -> np.ndarray:
    """A new site scores 0.5. An imported score, where it is not NaN, replaces the derived one."""
    if not all((counts >= 0).all() for counts in vars(activity).values()):
        raise InputError("Activity counts must be zero or more.")
    months = activity.days / 30
    visits_per_month = (activity.portal_visits + TYPICAL_VISITS_PER_MONTH) / (months + 1)
    derived = (
        ANSWERING_WEIGHT * _share(activity.answers, activity.invitations)
        + STAYING_WEIGHT * (1 - _share(activity.opt_outs, activity.events))
        + PORTAL_WEIGHT * visits_per_month / (visits_per_month + TYPICAL_VISITS_PER_MONTH)
    )
    if imported is None:
        return derived
    if ((imported < 0) | (imported > 1)).any():
        raise InputError("An engagement score must lie from 0 to 1.", field="engagement")
    return np.where(np.isnan(imported), derived, imported)


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return (np.minimum(part, whole) + PRIOR_EVENTS / 2) / (whole + PRIOR_EVENTS)
