"""Two rehearsals side by side."""

from collections.abc import Iterator
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import path
from django.utils.translation import gettext as _
from django.views.generic import TemplateView

from aggregator import figures
from gridtender.console.pages import RolePage
from gridtender.console.seasons.rehearsals import COMPLETED
from gridtender.simulation.rehearsal.advice import what_to_change
from gridtender.simulation.rehearsal.proof import GroupProof, share_of_order
from gridtender.simulation.rehearsal.report import period_of, terms_of
from gridtender.simulation.rehearsal.results import Rehearsal
from gridtender.simulation.runs.keeping import result_of
from gridtender.simulation.runs.models import RehearsalRun

NAMED_SITES = 10
# A value, its unit and its decimals.
Figure = tuple[float | None, str, int]


class Comparison(RolePage, TemplateView):
    template_name = "console/seasons/comparison.html"

    def get(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        completed = self.permitted(COMPLETED).select_related("portfolio", "point").order_by("pk")
        try:
            runs = [*forms.ModelMultipleChoiceField(completed).clean(request.GET.getlist("run"))]
        except forms.ValidationError:
            runs = []
        if len(runs) != 2:
            messages.error(request, _("Tick two completed rehearsals to compare."))
            return redirect("rehearsals")
        results = [*map(result_of, runs)]
        first, second = map(_terms, runs, results)
        return self.render_to_response(
            {
                "runs": runs,
                "terms": [(name, first[name], second[name]) for name in first],
                "figures": [*_side_by_side(*map(_figures, results))],
                "verdicts": [GroupProof.of(result).verdict for result in results],
                "advice": [*zip(runs, map(what_to_change, results), strict=True)],
                "have_other_days": period_of(results[0]) != period_of(results[1]),
            }
        )


def _terms(run: RehearsalRun, result: Rehearsal) -> dict[str, str]:
    left_out = [*run.left_out.values_list("reference", flat=True)]
    more = _(" and %s more") % (len(left_out) - NAMED_SITES) if left_out[NAMED_SITES:] else ""
    return {
        _("Portfolio"): str(run.portfolio),
        _("Congestion point"): str(run.point or _("Any")),
        _("Sites"): figures.whole((run.summary or {})["sites"]),
        _("Left out"): ", ".join(left_out[:NAMED_SITES]) + more or figures.UNKNOWN,
        _("Season"): period_of(result),
        **terms_of(result.season.script, result.currency),
    }


def _figures(result: Rehearsal) -> dict[str, Figure]:
    def percent(share: float | None) -> Figure:
        return None if share is None else 100 * share, "%", 1

    season, money = result.season, (result.currency, 2)
    margins = [each.margin for each in (season, *result.other_seeds)]
    proof = GroupProof.of(result)
    return {
        _("Firm offer"): (result.firm_kw, "kW", 1),
        _("Events accepted"): (season.summary()["accepted"], "", 0),
        _("Ordered"): (season.total("ordered_kwh"), "kWh", 1),
        _("Truly delivered, of the order"): percent(share_of_order(season, "true_kwh")),
        _("Settled, of the order"): percent(share_of_order(season, "settled_kwh")),
        _("Billed in the placebo season, of the order"): percent(proof.placebo_share),
        _("Events with an order above the baselines' error"): (proof.provable, "", 0),
        _("Revenue"): (season.total("revenue"), *money),
        _("Paid to the sites"): (season.total("paid_to_sites"), *money),
        _("Penalties owed to the DSO"): (season.total("dso_penalty"), *money),
        _("Margin"): (season.margin, *money),
        _("Lowest margin over the seeds"): (min(margins), *money),
        _("Highest margin over the seeds"): (max(margins), *money),
        _("Break-even price per MWh"): (season.break_even_per_mwh, *money),
        _("Evenness of turns"): percent(season.jain),
    }


def _side_by_side(first: dict[str, Figure], second: dict[str, Figure]) -> Iterator[tuple[str, ...]]:
    for name, (before, unit, decimals) in first.items():
        after, other_unit, _decimals = second[name]
        change = figures.UNKNOWN
        if before is not None and after is not None and unit == other_unit:
            amount = round(after, decimals) - round(before, decimals)
            change = "+" * (amount > 0) + figures.figure(
                amount, unit.replace("%", "points"), decimals
            )
        yield name, figures.figure(*first[name]), figures.figure(*second[name]), change


urlpatterns = [path("rehearsals/compare/", Comparison.as_view(), name="rehearsal-comparison")]
