"""The templates' own filters and tags."""

from django import template
from django.templatetags.static import static
from django.utils.html import format_html
from django.utils.safestring import SafeString

from aggregator import figures

register = template.Library()
for written in (
    *(figures.whole, figures.kw, figures.kwh, figures.percent, figures.share, figures.chance),
    *(figures.money, figures.unrounded, figures.fine, figures.loss),
    *(figures.moment, figures.time_of_day, figures.span, figures.asked),
):
    register.filter(written.__name__, written)

TONES = {
    "good": {
        "paid",
        "upheld",
        "in_use",
        "settled",
        "stored",
        "completed",
        "delivering",
        "delivered",
    },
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
    "bad": {"rejected", "failed", "silent", "suspect"},
    "info": {
        "awaited",
        "ready",
        "ordered",
        "offered",
        "scheduled",
        "ended",
        "opted_in",
        "issued",
        "standby",
    },
}


@register.filter
def bare(value: figures.Number, decimals: int = 1) -> str:
    """For a column whose heading has the unit."""
    return figures.figure(value, "", decimals)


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
