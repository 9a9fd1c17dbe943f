"""A plan's page: its explanation, and a reason for every site."""

from collections.abc import Iterator
from typing import Any
from uuid import UUID

import django_tables2 as tables
import numpy as np
from django.urls import path
from django.utils.html import format_html
from django.utils.text import capfirst
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView
from django_tables2.data import TableListData
from django_tables2.utils import OrderByTuple

from aggregator.digests.plans import OFFER
from aggregator.models import Event, StoredPlan
from aggregator.planning import Reason
from feids.models import Site
from gridtender.console.columns import FigureColumn
from gridtender.console.operations.explanation import can_be_replanned, explanation_of
from gridtender.console.pages import RolePage

MAX_SEARCH_LENGTH = 64


class OfferTable(tables.Table):
    site = tables.Column(linkify=True, orderable=False)
    volume = FigureColumn(_("Asked"), "kWh", 2)
    standby = FigureColumn(_("Standby"), "kWh", 2)
    reason = tables.Column(_("Why"))
    offered = FigureColumn(_("Offered"), "kW")
    price = FigureColumn(_("Price per kWh"), "", 4)
    reliability = FigureColumn(_("Reliability"), "", 2)
    turn = FigureColumn(_("Absolute fairness"), "", 2)
    capacity = FigureColumn(_("Capacity fairness"), "", 2)

    def render_reason(self, value: int, record: dict[str, Any]) -> str:
        label = capfirst(Reason(value).label)
        if (event := record["held_by"]) is None:
            return label
        return format_html('{}: <a href="{}">{}</a>', label, event.get_absolute_url(), event)


class OfferRows(TableListData):
    """Sorts the offers as an array, and looks up only the sites that are shown."""

    def __init__(self, offers: np.ndarray, held_by: dict[str, str]) -> None:
        super().__init__(offers)
        self._held_by = held_by

    def order_by(self, aliases: OrderByTuple) -> None:
        for alias in reversed(aliases):
            values = self.data[alias.bare].astype(float)
            order = np.argsort(-values if alias.is_descending else values, kind="stable")
            self.data: np.ndarray = self.data[order]

    def __getitem__(self, rows: slice) -> list[dict[str, Any]]:
        shown = [dict(zip(OFFER.names or (), row, strict=True)) for row in self.data[rows].tolist()]
        sites = Site.objects.in_bulk(row["site"] for row in shown)
        holders = {key: UUID(self._held_by[str(key)]) for key in sites if str(key) in self._held_by}
        events = Event.objects.only("reference").in_bulk(holders.values())
        return [
            row | {"site": sites[row["site"]], "held_by": events.get(holders.get(row["site"]))}
            for row in shown
        ]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self[:])


class PlanPage(RolePage, DetailView):
    queryset = StoredPlan.objects.select_related(
        "event__portfolio", "event__contract", "network_version__network", "digest"
    ).defer("document", "network_version__document")
    template_name = "console/operations/plans/plan.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        event, explanation = self.object.event, explanation_of(self.object)
        rows = OfferRows(self._sought(explanation["offers"]), self.object.held_by)
        table = OfferTable(rows, order_by=("-volume", "-standby"))
        tables.RequestConfig(self.request, {"per_page": 50}).configure(table)
        may_operate = event.portfolio_id in self.operated
        return super().get_context_data(
            event=event,
            zone=event.portfolio.zone,
            currency=event.portfolio.currency,
            table=table,
            may_operate=may_operate,
            may_replan=may_operate and can_be_replanned(event),
            **explanation,
            **context,
        )

    def _sought(self, offers: np.ndarray) -> np.ndarray:
        if text := self.request.GET.get("site", "").replace("\0", "")[:MAX_SEARCH_LENGTH].strip():
            sites = self.object.event.portfolio.sites
            named = sites.filter(reference__icontains=text) | sites.filter(name__icontains=text)
            offers = offers[np.isin(offers["site"], [*named.values_list("pk", flat=True)])]
        return offers


urlpatterns = [path("plans/<int:pk>/", PlanPage.as_view(), name="plan")]
