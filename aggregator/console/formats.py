"""Template filters, so that every figure has its unit and every time its zone."""

import math
from datetime import datetime, tzinfo
from decimal import Decimal
from typing import Any

from django import template
from django.templatetags.static import static
from django.utils.html import format_html
from django.utils.safestring import SafeString
from django.utils.translation import gettext as _

from aggregator.models import StoredPlan
from aggregator.planning.explanation import chance_percent
from timeseries import clock

register = template.Library()
Number = float | Decimal | None
UNKNOWN = "–"
TONES = {
    "good": {"upheld", "in_use", "settled", "stored", "completed", "delivering", "delivered"},
    "live": {"active", "reading", "storing"},
    "warn": {
        "provisional",
        "disputed",
        "waiting",
        "open",
        "invited",
        "applying",
        "awaiting_approval",
        "short",
        "needs_input",
        "gap",
        "spike",
        "stuck",
        "opted_out",
    },
    "bad": {"rejected", "failed", "silent"},
    "info": {"ready", "ordered", "offered", "scheduled", "ended", "opted_in", "issued", "standby"},
}


def figure(value: Number, unit: str, decimals: int = 1) -> str:
    if value is None or isinstance(value, str) or math.isnan(value):
        return UNKNOWN
    text = f"{round(float(value), decimals) + 0:,.{decimals}f}".replace("-", "−")
    return f"{text}\N{NO-BREAK SPACE}{unit}".rstrip()


@register.filter
def whole(value: Number) -> str:
    """A count."""
    return figure(value, "", 0)


@register.filter
def kw(value: Number) -> str:
    return figure(value, "kW")


@register.filter
def kwh(value: Number) -> str:
    return figure(value, "kWh")


@register.filter
def percent(value: Number) -> str:
    return figure(value, "%")


@register.filter
def share(value: float | None) -> str:
    """A fraction, shown in percent."""
    return figure(100 * value, "%", 0) if isinstance(value, float | int) else UNKNOWN


@register.filter
def chance(value: float) -> str:
    return share(chance_percent(value) / 100)


@register.filter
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


@register.filter
def money(value: Number, currency: str) -> str:
    return figure(value, currency, 2)


@register.filter
def unrounded(value: Number, currency: str) -> str:
    """Money before it is rounded on a statement line."""
    return figure(value, currency, 5)


@register.filter
def fine(value: Number, unit: str) -> str:
    """To the watt or watt-hour, for what money is computed from."""
    return figure(value, unit, 3)


@register.filter
def moment(value: datetime | None, zone: tzinfo) -> str:
    return f"{value.astimezone(zone):%Y-%m-%d %H:%M %Z}" if value else UNKNOWN


@register.filter
def time_of_day(value: datetime | None, zone: tzinfo) -> str:
    return f"{value.astimezone(zone):%H:%M %Z}" if value else UNKNOWN


@register.filter
def span(value: Any, zone: tzinfo) -> str:
    """Of anything with a start and an end. The day is left out if it is today."""
    start, end = value.start.astimezone(zone), value.end.astimezone(zone)
    day = "" if start.date() == clock.now().astimezone(zone).date() else f"{start:%Y-%m-%d} "
    first_zone = f" {start:%Z}" if start.tzname() != end.tzname() else ""
    days = (end.date() - start.date()).days
    return f"{day}{start:%H:%M}{first_zone}–{end:%H:%M %Z}{f' (+{days} d)' if days else ''}"


@register.filter
def tone(state: str) -> str:
    return next((name for name, states in TONES.items() if state in states), "plain")


@register.simple_tag
def badge(state: str, label: str) -> SafeString:
    return format_html('<span class="badge {}">{}</span>', tone(state), label)


@register.simple_tag
def icon(name: str) -> SafeString:
    """One of static/icons.svg. It only decorates, so a text must stand beside it."""
    drawing = '<svg class="icon" aria-hidden="true"><use href="{}#{}"/></svg>'
    return format_html(drawing, static("icons.svg"), name)
