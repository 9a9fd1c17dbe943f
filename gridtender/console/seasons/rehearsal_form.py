"""Asking for a rehearsal, afresh or from an earlier one's terms."""

import math
from dataclasses import asdict, fields
from datetime import date, time
from typing import Any

from django import forms
from django.http import Http404
from django.shortcuts import get_object_or_404
from django.urls import path, reverse_lazy
from django.utils.translation import gettext_lazy as _

from aggregator.selection.groups import Group, sites_named
from feids.models.contract import SettlementRule
from gridtender.console.pages import FormPage
from gridtender.console.seasons.groups import GroupForm, ReferencesField
from gridtender.simulation.rehearsal.report import METERING
from gridtender.simulation.rehearsal.results import Rehearsal
from gridtender.simulation.rehearsal.script import LIMITS, METHODS, Metering, Script
from gridtender.simulation.runs.models import RehearsalRun
from gridtender.simulation.runs.operations import ask_for_rehearsal
from gridtender.simulation.runs.stored_cast import dso_contract_at

AS_AGREED = ("", _("As in the contracts"))
YEARS = range(2000, 2200)


def _number(kind: Any, name: str, label: Any, help_text: Any = "", **options: Any) -> forms.Field:
    low, high = LIMITS[name]
    return kind(label=label, help_text=help_text, min_value=low, max_value=high, **options)


def _choice(label: Any, choices: list[tuple[str, Any]], kind: Any = str) -> forms.Field:
    return forms.TypedChoiceField(
        label=label, choices=choices, coerce=kind, empty_value=None, required=False
    )


class QuarterField(forms.TimeField):
    widget = forms.TimeInput({"type": "time", "step": 900}, format="%H:%M")

    def validate(self, value: Any) -> None:
        super().validate(value)
        if value.minute % 15 or value.second or value.microsecond:
            raise forms.ValidationError(_("Give a time on the quarter hour."))


class RehearsalForm(GroupForm):
    left_out = ReferencesField(_("Leave out"), _("Sites' references, one to a line."))
    starts_at = QuarterField(label=_("From"), initial=time(17), help_text=_("In local time."))
    ends_at = QuarterField(label=_("Until"), initial=time(19))
    events = _number(
        forms.IntegerField, "events", _("Events"), _("One on every third working day."), initial=20
    )
    last_day = forms.DateField(
        required=False,
        widget=forms.DateInput({"type": "date"}, format="%Y-%m-%d"),
        help_text=_("Of the season. Blank is where the readings end."),
    )
    power_kw = _number(
        forms.FloatField,
        "power_kw",
        _("Reduction to order (kW)"),
        _("Blank is the firm offer."),
        required=False,
    )
    price_per_mwh = _number(
        forms.FloatField,
        "price_per_mwh",
        _("Price per MWh"),
        _("Blank is the lowest in the point's DSO contract, or else 300."),
        required=False,
    )
    settlement_rule = _choice(_("Settlement"), [AS_AGREED, *SettlementRule.choices])
    baseline_method = _choice(_("Baseline"), [AS_AGREED, *((m.value, m.label) for m in METHODS)])
    metering = _choice(_("Meters"), [("", _("As each site has")), *METERING.items()], Metering)
    fail_share = _number(
        forms.FloatField,
        "fail_share",
        _("Share of sites that fail"),
        _("In each event, from 0 to 1."),
        initial=Script.fail_share,
    )
    flex_share = _number(
        forms.FloatField,
        "flex_share",
        _("Share of load to shed"),
        _("Only for sites that have no contract."),
        initial=Script.flex_share,
    )
    seed = _number(
        forms.IntegerField, "seed", _("Seed"), _("It draws the failures."), initial=Script.seed
    )

    def clean_ends_at(self) -> time:
        if self.cleaned_data["ends_at"] == self.cleaned_data.get("starts_at"):
            raise forms.ValidationError(_("The window must end at another time than it starts."))
        return self.cleaned_data["ends_at"]

    def clean_last_day(self) -> date | None:
        if (day := self.cleaned_data["last_day"]) and day.year not in YEARS:
            raise forms.ValidationError(_("Check the year."))
        return day


class AskRehearsal(FormPage):
    form_class = RehearsalForm
    template_name = "console/seasons/rehearsal_form.html"
    title = _("Rehearse a season")
    introduction = _(
        "It plays events over your sites' own readings, with simulated responses. No site is "
        "called, and nothing reaches your statements or the ledger."
    )
    button = _("Rehearse")
    back = reverse_lazy("rehearsals")

    def get_form_kwargs(self) -> dict[str, Any]:
        return super().get_form_kwargs() | {"permitted": self.permitted}

    def get_initial(self) -> dict[str, Any]:
        if not (key := self.request.GET.get("like")):
            return {}
        if not (key.isascii() and key.isdecimal() and len(key) < 19):
            raise Http404
        run = get_object_or_404(self.permitted(RehearsalRun.objects.all()), pk=key)
        left_out = run.left_out.values_list("reference", flat=True)
        return asdict(run.script) | {
            "portfolio": run.portfolio_id,
            "congestion_point": run.point_id,
            "left_out": "\n".join(left_out),
            "last_day": _last_day(run),
        }

    def operate(self, given: dict[str, Any]) -> RehearsalRun:
        portfolio, point = given["portfolio"], given["congestion_point"]
        left_out = sites_named(portfolio, given["left_out"], "left_out")
        group = Group(portfolio, point, left_out=left_out)
        if given["price_per_mwh"] is None and (contract := dso_contract_at(point)):
            given["price_per_mwh"] = float(1000 * contract.price_per_kwh(math.nan))
        terms = {f.name: given[f.name] for f in fields(Script) if given.get(f.name) is not None}
        return ask_for_rehearsal(group, Script(**terms), given["last_day"])


def _last_day(run: RehearsalRun) -> date | None:
    """So that the new run plays the same days, whatever readings have come since."""
    if not run.result:
        return run.last_day
    return (
        Rehearsal.from_json(run.result)
        .season.events[-1]
        .start.astimezone(run.portfolio.zone)
        .date()
    )


urlpatterns = [path("rehearsals/new/", AskRehearsal.as_view(), name="rehearsal-add")]
