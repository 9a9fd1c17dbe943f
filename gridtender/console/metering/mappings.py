"""Mappings from vendors' payloads to readings, with a preview that stores nothing."""

import json
from typing import Any

import django_tables2 as tables
import numpy as np
from django import forms
from django.contrib import messages
from django.db import transaction
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import path, reverse
from django.utils.dateparse import parse_datetime
from django.utils.functional import cached_property
from django.utils.translation import gettext_lazy as _

from aggregator.register.filters import searching
from feids.access.changes import change_to, difference, values_of
from feids.models import Change, Portfolio
from feids.models.roles import ADMINS
from feids.protocols.mappings.models import MAX_RULES_CHARACTERS, PayloadMapping
from feids.protocols.mappings.readings import mapped_rows
from feids.protocols.mappings.trees import MAX_PAYLOAD_BYTES
from feids.protocols.rest.columns import Columns
from feids.protocols.rest.readings import SentReadingSerializer, batch_of
from gridtender.console.columns import FigureColumn, MomentColumn
from gridtender.console.pages import Action, FormPage, TablePage
from timeseries.errors import InputError

ROWS_PREVIEWED = 20
EXAMPLE = """{
  "format": "json",
  "rows": "meters/samples",
  "site": {"path": "../serial"},
  "time": {"path": "time"},
  "minutes": 15,
  "power_kw": {"path": "watts", "unit": "W"}
}"""


class MappingTable(tables.Table):
    name = tables.Column(linkify=True)
    portfolio = tables.Column(order_by="portfolio__name")
    route = tables.Column(_("Gateways post to"), accessor="name", orderable=False)

    def render_route(self, value: str) -> str:
        return reverse("api:mapped-readings", args=[value])


class MappingList(TablePage):
    roles = ADMINS
    model = PayloadMapping
    queryset = PayloadMapping.objects.select_related("portfolio")
    table_class = MappingTable
    filterset_class = searching("name")
    template_name = "console/metering/mappings/list.html"
    title = _("Vendors' formats")
    empty_text = _(
        "No mappings. With one, a gateway can post readings in its vendor's JSON or XML."
    )


class MappingForm(forms.ModelForm):
    rules = forms.CharField(
        label=_("Rules"),
        required=False,
        max_length=MAX_RULES_CHARACTERS,
        widget=forms.Textarea({"rows": 12, "spellcheck": "false"}),
    )
    rules_file = forms.FileField(label=_("Or upload the rules"), required=False)
    sample = forms.CharField(
        label=_("A sample payload"),
        required=False,
        widget=forms.Textarea({"rows": 6, "spellcheck": "false"}),
        help_text=_("For the preview alone. It is not stored."),
    )
    sample_file = forms.FileField(label=_("Or upload the sample"), required=False)

    field_order = ["portfolio", "name", "rules", "rules_file", "sample", "sample_file"]

    class Meta:
        model = PayloadMapping
        fields = ["portfolio", "name", "rules"]

    def clean(self) -> dict[str, Any]:
        from feids.protocols.mappings.rules import read_rules  # Late, as pydantic is slow to load.

        fields = self.cleaned_data
        try:
            if upload := fields.get("rules_file"):
                fields["rules"] = _text_of(upload)
                # So that the preview's page holds the rules, ready to be saved.
                self.data = self.data.copy()  # type: ignore[attr-defined]
                self.data["rules"] = fields["rules"]
            if "rules" in fields:
                read_rules(fields["rules"])
        except InputError as error:
            self.add_error("rules", str(error))
        return fields


def _text_of(upload: Any) -> str:
    content = upload.read(4 * MAX_RULES_CHARACTERS)
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        raise InputError(str(_("Save the rules as UTF-8."))) from None
    if len(text) > MAX_RULES_CHARACTERS:
        raise InputError(_("The rules may have %d characters.") % MAX_RULES_CHARACTERS)
    return text


class PreviewTable(tables.Table):
    site = tables.Column(default=_("The token's"))
    start = MomentColumn(zone="zone")
    minutes = FigureColumn(_("Length"), "min", 0)
    power_kw = FigureColumn(_("Net power"), "kW", 3)
    consumption_kw = FigureColumn(_("Consumption"), "kW", 3)
    generation_kw = FigureColumn(_("Generation"), "kW", 3)
    stored_kwh = FigureColumn(_("Stored"), "kWh", 3)
    quality = tables.Column(_("Quality"), default="measured")


class MappingPage(FormPage):
    model = PayloadMapping
    form_class = MappingForm
    template_name = "console/metering/mappings/mapping.html"
    max_body_bytes = MAX_PAYLOAD_BYTES + 256 * 1024

    @cached_property
    def mapping(self) -> PayloadMapping:
        if "pk" not in self.kwargs:
            return PayloadMapping(rules=EXAMPLE)
        return self.addressed(PayloadMapping)

    def get_form(self, form_class: Any = None) -> Any:
        self.before = values_of(self.mapping) if self.mapping.pk else None
        form = MappingForm(**self.get_form_kwargs(), instance=self.mapping)
        choice: Any = form.fields["portfolio"]
        choice.queryset = self.permitted(Portfolio.objects.filter(retired_at=None))
        choice.empty_label = None
        return form

    def submit(self, form: Any) -> HttpResponse:
        upload = form.cleaned_data["sample_file"]
        sample = upload.read() if upload else form.cleaned_data["sample"]
        is_preview = "preview" in self.request.POST
        if is_preview and not sample:
            raise InputError(str(_("Paste or upload a sample to preview.")), field="sample")
        preview = self._preview(sample) if sample else {}
        if is_preview:
            return self.render_to_response(self.get_context_data(form=form, **preview))
        with transaction.atomic():
            if change := difference(form.save(), self.author, self.before):
                change.save()
        messages.success(self.request, _("Saved."))
        return redirect("mappings")

    def _preview(self, sample: bytes | str) -> dict[str, Any]:
        portfolio = self.mapping.portfolio
        try:
            found = mapped_rows(self.mapping.rules, sample, portfolio.sites.all())
            columns = Columns(found.rows, SentReadingSerializer)
            batch = batch_of(columns, np.zeros(len(columns), np.int64))
        except InputError as error:
            message = f"{error.field}: {error}" if error.field else str(error)
            raise InputError(message, field="sample") from error
        rows = [
            row
            | {"start": parse_datetime(row["start"]), "zone": portfolio.zone, "power_kw": net_kw}
            for row, net_kw in zip(found.rows[:ROWS_PREVIEWED], batch.power_kw, strict=False)
        ]
        named = {*columns["site"]} - {""}
        known = portfolio.sites.filter(reference__in=named).values_list("reference", flat=True)
        return {
            "found": found,
            "preview": PreviewTable(rows, orderable=False),
            "unknown_sites": sorted(named - {*known})[:ROWS_PREVIEWED],
        }


class RemoveMapping(Action):
    roles = ADMINS
    model = PayloadMapping

    @transaction.atomic
    def act(self, mapping: PayloadMapping) -> str:
        change_to(mapping, self.author, Change.Action.RETIRED, values_of(mapping)).save()
        mapping.delete()
        return str(_("Removed. The change log keeps its rules."))

    def page_of(self, mapping: PayloadMapping) -> str:
        return reverse("mappings")


urlpatterns = [
    path("mappings/", MappingList.as_view(), name="mappings"),
    path("mappings/new/", MappingPage.as_view(), name="mapping-add"),
    path("mappings/<int:pk>/", MappingPage.as_view(), name="mapping"),
    path("mappings/<int:pk>/remove/", RemoveMapping.as_view(), name="mapping-remove"),
]
