"""The methods that a contract may name, and the recipes among which `auto` chooses."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal

# Like days lie within the first. Errors are measured, and `auto` looks, within the second.
PRESET_DAYS, LOOK_BACK_DAYS = 45, 56
FEWEST_DAYS = 3


class Method(StrEnum):
    AUTO = "auto"
    MEAN_OF_10 = "mean_of_10"
    HIGH_4_OF_5 = "high_4_of_5"
    HIGH_5_OF_10 = "high_5_of_10"
    MIDDLE_8_OF_10 = "middle_8_of_10"
    METER_BEFORE = "meter_before"
    FORECAST = "forecast"
    NOMINATED = "nominated"

    @property
    def label(self) -> str:
        return _LABELS[self]


_LABELS = {
    Method.AUTO: "Automatic: the best fit to the site's history",
    Method.MEAN_OF_10: "Mean of 10 days (CAISO-style)",
    Method.HIGH_4_OF_5: "Highest 4 of 5 days (PJM-style)",
    Method.HIGH_5_OF_10: "Highest 5 of 10 days (NYISO-style)",
    Method.MIDDLE_8_OF_10: "Middle 8 of 10 days",
    Method.METER_BEFORE: "Meter before",
    Method.FORECAST: "Forecast at dispatch",
    Method.NOMINATED: "Nominated",
}


@dataclass(frozen=True)
class Pick:
    """Of the latest `days`, drop some by their load in the window, and average the rest."""

    days: int
    drop_lowest: int = 0
    drop_highest: int = 0
    is_same_weekday: bool = False
    within_days: int = PRESET_DAYS
    fewest: int = FEWEST_DAYS


@dataclass(frozen=True)
class Rule:
    """`bounded` shifts by `share` of the lead-in's difference, as far as that is usual.

    One that `follows` a changing load also learns from its latest misses, and takes in full an
    unusual difference that would otherwise pass for delivery.
    """

    pick: Pick
    adjustment: Literal["scale", "shift", "bounded"] | None = None
    share: float = 1.0
    follows: bool = False


RULES = {
    Method.MEAN_OF_10: Rule(Pick(10), "scale"),
    Method.HIGH_4_OF_5: Rule(Pick(5, drop_lowest=1), "shift"),
    Method.HIGH_5_OF_10: Rule(Pick(10, drop_lowest=5)),
    Method.MIDDLE_8_OF_10: Rule(Pick(10, drop_lowest=1, drop_highest=1)),
}

# None of these favours high days, or looks at the last hour, which a site can easily raise.
_PICKS = {
    "mean_of_10": ("mean of 10 like days", Pick(10)),
    "mean_of_5": ("mean of 5 like days", Pick(5)),
    "same_weekday": ("mean of 6 days of the same weekday", Pick(6, is_same_weekday=True)),
}
_SHARES = {
    "half_adjusted": ("half adjusted to the day", 0.5),
    "unadjusted": ("not adjusted to the day", 0.0),
    "adjusted": ("adjusted to the day", 1.0),
}


@dataclass(frozen=True)
class Recipe:
    label: str
    rule: Rule


_STEADY = {
    f"{days}_{adjusted}": Recipe(
        f"{first}, {second}",
        Rule(
            replace(pick, within_days=LOOK_BACK_DAYS, fewest=1), "bounded" if share else None, share
        ),
    )
    for days, (first, pick) in _PICKS.items()
    for adjusted, (second, share) in _SHARES.items()
}
# The first is the default.
CHOICES = {
    f"following_{name}": Recipe(
        f"{recipe.label}, following the trend", replace(recipe.rule, follows=True)
    )
    for name, recipe in _STEADY.items()
}
# Bookings store these names, so a name never changes its meaning, even once it is not chosen.
RECIPES = CHOICES | _STEADY


def stand_ins(method: Method) -> tuple[Method, ...]:
    """In order, for when the method lacks its inputs."""
    if method is Method.AUTO:
        return (Method.NOMINATED,)
    return (Method.MEAN_OF_10, Method.METER_BEFORE, Method.NOMINATED)


class Verdict(StrEnum):
    """What became of a day."""

    USED = "used"
    LOW = "low"
    HIGH = "high"
    EVENT = "event"
    HOLIDAY = "holiday"
    INCOMPLETE = "incomplete"


class Caveat(StrEnum):
    NO_BASELINE = "no_baseline"
    OTHER_METHOD = "other_method"
    FEW_DAYS = "few_days"
    NOT_ADJUSTED = "not_adjusted"
    INFLATED = "inflated"
    DEFLATED = "deflated"
