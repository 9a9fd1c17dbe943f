"""The register's routes, and the pages of the records that have more to show than their fields."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import django_tables2 as tables
from django import forms
from django.contrib import messages
from django.db.models import Exists, OuterRef, Sum
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect
from django.urls import URLPattern, path
from django.utils.translation import gettext_lazy as _

from aggregator.register.erasure import erase_customer
from aggregator.register.kinds import KINDS, RecordKind, kind_of
from aggregator.register.personal_data import EXPORTERS, customer_download
from feids.models import Customer, IndexChange, Setpoint, Site
from gridtender.console.charts import Chart, steps, time_chart
from gridtender.console.columns import FigureColumn, MomentColumn, StateColumn
from gridtender.console.formats import badge
from gridtender.console.operations.events import EventList, EventTable
from gridtender.console.pages import FormPage, RolePage
from gridtender.console.register.glance import group_at_a_glance, site_at_a_glance
from gridtender.console.register.record_tables import link_to
from gridtender.console.register.records import (
    SHOWN_ROWS,
    AddRecord,
    EditRecord,
    RecordList,
    RecordPage,
    Restore,
    Retire,
    Section,
)
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import Interval

INDEX_HISTORY = 100
INDICES = (
    ("reliability", _("Reliability"), "accent", "solid"),
    ("absolute_fairness", _("Fairness in turns"), "info", "dash"),
    ("capacity_fairness", _("Fairness in volume"), "warn", "dot"),
)


class SiteEventTable(tables.Table):
    event = tables.Column(linkify=True)
    start = MomentColumn(zone="event__portfolio__zone")
    state = StateColumn()
    asked = FigureColumn(_("Asked"), "kWh", 2, accessor="change__volume_kwh")
    delivered = FigureColumn(_("Delivered"), "kWh", 2)

    def render_state(self, record: Any) -> str:
        if record.has_left:
            return badge("opted_out", str(_("Opted out")))
        return badge(record.state, record.get_state_display())


class GroupPage(RecordPage):
    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(**group_at_a_glance(self.object), **context)


class PortfolioPage(GroupPage):
    template_name = "console/register/portfolio.html"

    def sections(self) -> list[Section]:
        customers, *others = super().sections()
        sites = kind_of(Site).rows().filter(portfolio=self.object, retired_at=None)
        return [customers, Section(kind_of(Site), sites, customers.query, None), *others]


class CustomerPage(RecordPage):
    template_name = "console/register/customer.html"


class SitePage(RecordPage):
    template_name = "console/register/site.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        site = self.object
        bookings = site.bookings.select_related("event__portfolio").order_by("-start")
        has_left = Exists(site.setpoints.filter(pk=OuterRef("pk"), opt=Setpoint.Opt.OUT))
        recent = bookings.annotate(delivered=Sum("lines__delivered_kwh"), has_left=has_left)
        history = list(site.index_changes.reverse()[:INDEX_HISTORY])
        membership = getattr(site, "membership", None)
        return super().get_context_data(
            node=membership and link_to(membership.node),
            standing=getattr(site, "standing", None),
            history=history[:SHOWN_ROWS],
            chart=_index_chart(history[::-1], site) if len(history) > 1 else None,
            events=SiteEventTable(list(recent[:SHOWN_ROWS]), orderable=False),
            **site_at_a_glance(site),
            **context,
        )


class NodePage(GroupPage):
    template_name = "console/register/node.html"

    def sections(self) -> list[Section]:
        sites = kind_of(Site).rows().filter(membership__node=self.object, retired_at=None)
        return [Section(kind_of(Site), sites, f"node={self.object.pk}", "node", can_add=False)]


class DsoPage(RecordPage):
    template_name = "console/register/dso.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        events = list(EventList.queryset.filter(dso=self.object)[:SHOWN_ROWS])
        table = EventTable(events, orderable=False, exclude=["dso"])
        return super().get_context_data(events=table, **context)


class PointPage(RecordPage):
    template_name = "console/register/point.html"


class ExportCustomer(RolePage):
    roles = EXPORTERS

    def get(self, request: HttpRequest, pk: int) -> HttpResponseBase:
        return customer_download(self.addressed(Customer))


class ErasureForm(forms.Form):
    reference = forms.CharField(label=_("Type the customer's reference to confirm"))


class EraseCustomer(FormPage):
    form_class = ErasureForm
    template_name = "console/register/erase.html"

    @cached_property
    def customer(self) -> Customer:
        return self.addressed(Customer)

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(customer=self.customer, **context)

    def submit(self, form: Any) -> HttpResponse:
        if form.cleaned_data["reference"] != self.customer.reference:
            raise InputError(str(_("This is not the customer's reference.")), field="reference")
        erase_customer(self.customer, self.author)
        messages.success(self.request, _("The customer's personal data is erased."))
        return redirect(self.customer)


def _index_chart(history: list[IndexChange], site: Site) -> Chart:
    """Each index holds from the event that set it until the next."""
    edges = [*(change.changed_at for change in history), clock.now()]
    return time_chart(
        [Interval(start, end) for start, end in pairwise(edges)],
        site.portfolio.zone,
        "%",
        *(
            steps(
                name, [100 * getattr(change, index) for change in history], tone=tone, style=style
            )
            for index, name, tone, style in INDICES
        ),
    )


def _routes(kind: RecordKind) -> list[URLPattern]:
    pages = {
        "portfolio": PortfolioPage,
        "customer": CustomerPage,
        "site": SitePage,
        "dvn": NodePage,
        "dso": DsoPage,
        "congestion-point": PointPage,
    }
    name, many = kind.route, kind.list_route
    views: dict[str, tuple[str, Any]] = {
        many: ("", RecordList),
        f"{name}-add": ("add/", AddRecord),
        name: ("<int:pk>/", pages.get(name, RecordPage)),
        f"{name}-edit": ("<int:pk>/edit/", EditRecord),
        f"{name}-retire": ("<int:pk>/retire/", Retire),
        f"{name}-restore": ("<int:pk>/restore/", Restore),
    }
    return [
        path(f"{many}/{tail}", view.as_view(kind=kind, queryset=kind.rows()), name=route)
        for route, (tail, view) in views.items()
    ]


urlpatterns = [
    *(route for kind in KINDS for route in _routes(kind)),
    path("customers/<int:pk>/export/", ExportCustomer.as_view(), name="customer-export"),
    path("customers/<int:pk>/erase/", EraseCustomer.as_view(), name="customer-erase"),
]
