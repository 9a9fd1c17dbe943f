"""As people read them: every figure with its unit, and every time with its zone."""

import math
from datetime import datetime, tzinfo
from decimal import Decimal
from typing import Any

from django.utils.translation import gettext as _

from aggregator.models import Amendment, Event, StoredPlan
from aggregator.planning.explanation import chance_percent
from timeseries import clock

Number = float | Decimal | None
UNKNOWN = "–"


def figure(value: Number, unit: str, decimals: int = 1) -> str:
    if value is None or isinstance(value, str) or math.isnan(value):
        return UNKNOWN
    text = f"{round(float(value), decimals) + 0:,.{decimals}f}".replace("-", "−")
    return f"{text}\N{NO-BREAK SPACE}{unit}".rstrip()


def whole(value: Number) -> str:
    """A count."""
    return figure(value, "", 0)


def kw(value: Number) -> str:
    return figure(value, "kW")


def kwh(value: Number) -> str:
    return figure(value, "kWh")


def percent(value: Number) -> str:
    return figure(value, "%")


def share(value: float | None) -> str:
    """A fraction, shown in percent."""
    return figure(100 * value, "%", 0) if isinstance(value, float | int) else UNKNOWN


def chance(value: float) -> str:
    return share(chance_percent(value) / 100)


def loss(plan: StoredPlan, currency: str) -> str:
    """Why a plan that is expected to lose money does so."""
    summary = plan.summary
    facts = {
        "loss": -summary["expected_margin"],
        "cost": summary["cost"],
        "worth": summary.get("worth"),
    }
    cause = (
        _("Its sites cost %(cost)s, and the buyer pays %(worth)s.")
        if summary["cost"] > summary.get("worth", 0)
        else _(
            "The buyer pays %(worth)s and its sites cost %(cost)s, but penalties for failed sites "
            "and the pay for standby outweigh the difference."
        )
    )
    text = _("This plan is expected to lose %(loss)s.") + " " + cause
    return text % {name: money(value, currency) for name, value in facts.items()}


def money(value: Number, currency: str) -> str:
    return figure(value, currency, 2)


def unrounded(value: Number, currency: str) -> str:
    """Money before it is rounded on a statement line."""
    return figure(value, currency, 5)


def fine(value: Number, unit: str) -> str:
    """To the watt or watt-hour, for what money is computed from."""
    return figure(value, unit, 3)


def moment(value: datetime | None, zone: tzinfo) -> str:
    return f"{value.astimezone(zone):%Y-%m-%d %H:%M %Z}" if value else UNKNOWN


def time_of_day(value: datetime | None, zone: tzinfo) -> str:
    return f"{value.astimezone(zone):%H:%M %Z}" if value else UNKNOWN


def asked(request: Event | Amendment, zone: tzinfo) -> str:
    low, high = min(request.requested.power_kw), max(request.requested.power_kw)
    power = (
        kw(low) if low == high else _("%(low)s to %(high)s") % {"low": kw(low), "high": kw(high)}
    )
    text = (
        _("a limit of %(power)s at %(point)s, %(when)s")
        if request.is_limit
        else _("%(power)s at %(point)s, %(when)s")
    )
    return text % {"power": power, "point": request.point, "when": span(request, zone)}


def span(value: Any, zone: tzinfo) -> str:
    """Of anything with a start and an end. The day is left out if it is today."""
    start, end = value.start.astimezone(zone), value.end.astimezone(zone)
    day = "" if start.date() == clock.now().astimezone(zone).date() else f"{start:%Y-%m-%d} "
    first_zone = f" {start:%Z}" if start.tzname() != end.tzname() else ""
    days = (end.date() - start.date()).days
    return f"{day}{start:%H:%M}{first_zone}–{end:%H:%M %Z}{f' (+{days} d)' if days else ''}"
