"""What a group of sites can promise in coming months."""

import calendar
from typing import Any

import numpy as np
from django import forms
from django.http import HttpRequest, HttpResponse
from django.urls import path
from django.utils.translation import gettext_lazy as _
from django.views.generic import TemplateView

from aggregator.planning.firm import HALF_HOURS
from aggregator.planning.problem import DEFAULT_CONFIDENCE
from aggregator.selection.groups import Group, sites_named
from aggregator.selection.season_offer import (
    HIGHEST_CONFIDENCE,
    LOWEST_CONFIDENCE,
    Days,
    SeasonOffer,
    season_offer,
)
from dvn.models import VirtualNode
from gridtender.console.pages import RolePage
from gridtender.console.seasons.groups import GroupForm, Permitted, ReferencesField
from gridtender.simulation.rehearsal.drawings import half_hour_label, shaded_offer
from timeseries import clock
from timeseries.errors import InputError

MONTHS_AT_FIRST = 4


class OfferForm(GroupForm):
    dvn = forms.ModelChoiceField(
        VirtualNode.objects.none(), label=_("DVN"), required=False, empty_label=_("Any")
    )
    site = ReferencesField(_("Only these sites"), _("References, one to a line. Blank is all."))
    days = forms.ChoiceField(
        choices=[(Days.WORKING, _("Working days")), (Days.OFF, _("Weekends and holidays"))]
    )
    confidence = forms.FloatField(
        initial=DEFAULT_CONFIDENCE,
        min_value=LOWEST_CONFIDENCE,
        max_value=HIGHEST_CONFIDENCE,
        help_text=_("The chance that the offer holds, from 0.5 to 0.99."),
    )
    month = forms.TypedMultipleChoiceField(
        label=_("Months"),
        choices=[(number, calendar.month_abbr[number]) for number in range(1, 13)],
        coerce=int,
        widget=forms.CheckboxSelectMultiple({"class": "months"}),
        initial=lambda: [(clock.now().month + ahead) % 12 + 1 for ahead in range(MONTHS_AT_FIRST)],
        error_messages={"required": _("Choose at least one month.")},
    )

    def __init__(self, *args: Any, permitted: Permitted, **options: Any) -> None:
        super().__init__(*args, permitted=permitted, **options)
        self.offer("dvn", permitted(VirtualNode.objects.filter(retired_at=None)), str)


class FirmOfferPage(RolePage, TemplateView):
    """It stores nothing. The form is posted since its list of sites may be long."""

    template_name = "console/seasons/firm_offer.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return {"form": OfferForm(permitted=self.permitted), **context}

    def post(self, request: HttpRequest) -> HttpResponse:
        form = OfferForm(request.POST, permitted=self.permitted)
        try:
            offer = _offer(form.cleaned_data) if form.is_valid() else None
        except InputError as error:
            form.add_error(error.field if error.field in form.fields else None, str(error))
            offer = None
        if offer is None:
            return self.render_to_response({"form": form})
        months = [each.month.month for each in offer.months]
        power_kw = np.array([each.power_kw for each in offer.months])
        if "export" in request.POST:
            return _download(offer, power_kw)
        facts = {"season": offer, "zone": form.cleaned_data["portfolio"].timezone}
        return self.render_to_response(
            {"form": form, "offer": shaded_offer(months, power_kw), **facts}
        )


def _offer(fields: dict[str, Any]) -> SeasonOffer:
    chosen = sites_named(fields["portfolio"], fields["site"], "site")
    group = Group(fields["portfolio"], fields["congestion_point"], fields["dvn"], chosen)
    return season_offer(group, fields["month"], Days(fields["days"]), fields["confidence"])


def _download(offer: SeasonOffer, power_kw: np.ndarray) -> HttpResponse:
    from timeseries.tables import csv_lines  # Late, as in `export_of`.

    header = ["From (local time)", *(f"{each.month:%Y-%m} (kW)" for each in offer.months)]
    rows = [[half_hour_label(half), *power_kw[:, half].tolist()] for half in range(HALF_HOURS)]
    headers = {"Content-Disposition": 'attachment; filename="firm-offer.csv"'}
    return HttpResponse(csv_lines(header, rows), content_type="text/csv", headers=headers)


urlpatterns = [path("firm-offer/", FirmOfferPage.as_view(), name="firm-offer")]
