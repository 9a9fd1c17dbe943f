"""A rehearsal as one HTML page that needs nothing else. The console shows the same body."""

import calendar
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from django.contrib.staticfiles import finders
from django.template.loader import render_to_string

from aggregator import figures
from aggregator.planning.firm import HALF_HOURS, FirmOffer
from feids.models.contract import SettlementRule
from gridtender.simulation.rehearsal.advice import what_to_change
from gridtender.simulation.rehearsal.drawings import bar_chart, shaded_offer
from gridtender.simulation.rehearsal.proof import GroupProof, Proof, share_of_order, site_proof
from gridtender.simulation.rehearsal.results import Rehearsal, Season
from gridtender.simulation.rehearsal.script import Metering, Script
from timeseries.baselines.methods import Method

STYLES = ("theme", "layout", "components", "report")
SITES_IN_VIEW = 25
MONEY = {
    "revenue": "Revenue from the DSO, after its penalties",
    "paid_to_sites": "Paid to the sites, after their penalties",
    "margin": "Margin",
    "dso_penalty": "Penalties owed to the DSO",
    "site_penalties": "Penalties charged to the sites",
}
METERING = {Metering.LIVE: "All live", Metering.NEXT_DAY: "All a day late"}
TONES = {"Yes": "good", "No": "bad", "Not known": "plain"}


def report_html(rehearsal: Rehearsal) -> str:
    style = "".join(
        Path(str(finders.find(f"css/{name}.css"))).read_text("utf-8") for name in STYLES
    )
    return render_to_string("rehearsal/report.html", {"style": style, **report_facts(rehearsal)})


def report_facts(rehearsal: Rehearsal) -> dict[str, Any]:
    """For templates/rehearsal/body.html."""
    season, placebo, zone = rehearsal.season, rehearsal.placebo, ZoneInfo(rehearsal.timezone)
    seeds, proof = [season, *rehearsal.other_seeds], GroupProof.of(rehearsal)
    margins = [each.margin for each in seeds]
    return {
        "rehearsal": rehearsal,
        "season": season,
        "zone": zone,
        "currency": rehearsal.currency,
        "window": window_of(season.script),
        "period": period_of(rehearsal),
        "terms": terms_of(season.script, rehearsal.currency),
        "totals": _totals(season),
        "placebo": placebo and _totals(placebo),
        "proof": proof,
        "proof_tone": TONES.get(proof.verdict, "warn"),
        "advice": what_to_change(rehearsal),
        "seeds": [each.script.seed for each in seeds],
        "margin_range": (min(margins), max(margins)),
        "money": [_spread(label, name, seeds) for name, label in MONEY.items()],
        "refused": [event for event in season.events if not event.is_accepted],
        **_charts(rehearsal, zone),
        **_sites(season, placebo),
        **(_offer(rehearsal.firm_offer, season.script) if rehearsal.firm_offer else {}),
    }


def window_of(script: Script) -> str:
    return f"{script.starts_at:%H:%M}–{script.ends_at:%H:%M} local time"


def period_of(rehearsal: Rehearsal) -> str:
    events, zone = rehearsal.season.events, ZoneInfo(rehearsal.timezone)
    return " to ".join(f"{events[end].start.astimezone(zone):%Y-%m-%d}" for end in (0, -1))


def terms_of(script: Script, currency: str) -> dict[str, str]:
    rule, method, as_agreed = script.settlement_rule, script.baseline_method, "As in the contracts"
    return {
        "Window": window_of(script),
        "Events": figures.whole(script.events),
        "Order": figures.kw(script.power_kw) if script.power_kw else "The firm offer",
        "Price per MWh": figures.money(script.price_per_mwh, currency),
        "Settlement": str(SettlementRule(rule).label) if rule else as_agreed,
        "Baseline": Method(method).label if method else as_agreed,
        "Meters": METERING[script.metering] if script.metering else "As each site has",
        "Sites that fail": figures.share(script.fail_share),
        "Shed without a contract": f"{figures.share(script.flex_share)} of the usual load",
        "Seed": str(script.seed),
    }


def _totals(season: Season) -> dict[str, Any]:
    summary = season.summary()
    return summary | {
        "true_share": share_of_order(season, "true_kwh"),
        "settled_share": share_of_order(season, "settled_kwh"),
        "margin_share": season.margin / summary["revenue"] if summary["revenue"] > 0 else None,
    }


def _spread(label: str, name: str, seeds: list[Season]) -> dict[str, Any]:
    amounts = [each.margin if name == "margin" else each.total(name) for each in seeds]
    return {"label": label, "amounts": amounts, "low": min(amounts), "high": max(amounts)}


def _charts(rehearsal: Rehearsal, zone: ZoneInfo) -> dict[str, Any]:
    def each(season: Season, name: str) -> list[float]:
        return [float(getattr(event, name)) for event in season.events]

    season, placebo = rehearsal.season, rehearsal.placebo
    days = [f"{(at := event.start.astimezone(zone)).day} {at:%b}" for event in season.events]
    return {
        "energy_chart": bar_chart(
            "Energy by event",
            "kWh",
            days,
            ("Ordered", "plain", each(season, "ordered_kwh")),
            ("Truly delivered", "accent", each(season, "true_kwh")),
            ("Settled", "info", each(season, "settled_kwh")),
        ),
        "money_chart": bar_chart(
            "Money by event",
            rehearsal.currency,
            days,
            ("Revenue", "info", each(season, "revenue")),
            ("Paid to the sites", "plain", each(season, "paid_to_sites")),
        ),
        "placebo_chart": placebo
        and bar_chart(
            "The placebo season by event",
            "kWh",
            days,
            ("Ordered", "plain", each(placebo, "ordered_kwh")),
            ("Settled", "info", each(placebo, "settled_kwh")),
        ),
    }


def _sites(season: Season, placebo: Season | None) -> dict[str, Any]:
    idle_pay = {site.name: site.earned for site in placebo.sites} if placebo else {}
    rows = [
        (site, proof := site_proof(site, season), TONES.get(proof, "warn"), idle_pay.get(site.name))
        for site in sorted(season.sites, key=lambda site: (-site.ordered_kwh, -site.flexible_kw))
    ]
    return {
        "first_sites": rows[:SITES_IN_VIEW],
        "other_sites": rows[SITES_IN_VIEW:],
        "provable_sites": sum(proof is Proof.ALONE for _, proof, *_ in rows),
        "flexible_kw": sum(site.flexible_kw for site in season.sites),
        "faithful_months": sum(site.faithful_months for site in season.sites),
        "wrongly_fined_months": sum(site.wrongly_fined_months for site in season.sites),
    }


def _offer(offer: FirmOffer, script: Script) -> dict[str, Any]:
    start, end = (60 * at.hour + at.minute for at in (script.starts_at, script.ends_at))
    minutes = range(start, start + (end - start) % (24 * 60), 15)
    halves = sorted({minute // 30 % HALF_HOURS for minute in minutes})
    window_kw = offer.power_kw[:, halves].min(axis=1)
    is_known = ~np.isnan(window_kw)
    known_kw = window_kw[is_known].tolist()
    return {
        "offer": shaded_offer(range(1, 13), offer.power_kw, halves),
        "offer_days": offer.days[is_known].tolist(),
        "offer_range": (min(known_kw), max(known_kw)) if len({*known_kw}) > 1 else None,
        "unknown_months": [calendar.month_name[n + 1] for n in range(12) if not is_known[n]],
    }
