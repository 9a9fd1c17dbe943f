from typing import Any

import django_filters
import django_tables2 as tables
from django.urls import path
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.console.columns import FigureColumn, MomentColumn, StateColumn
from aggregator.console.operations.live import stage_of
from aggregator.console.pages import Action, RolePage, TablePage
from aggregator.lifecycle import decide
from aggregator.models import Event
from aggregator.requests import cancel_request
from blockchain.models import Entry
from feids.access.roles import OPERATORS
from feids.access.rules import may
from timeseries.errors import InputError

# A site's entries are filed under its portfolio, event, customer and itself.
SITE_SUBJECTS = 4


class EventTable(tables.Table):
    reference = tables.Column(linkify=True)
    dso = tables.Column(_("Buyer"), order_by="dso__name", default=_("Market"))
    point = tables.Column(_("Congestion point"), order_by="point__reference")
    start = MomentColumn(zone="portfolio__zone")
    status = StateColumn()
    ordered = FigureColumn(_("Ordered"), "kWh", accessor="ordered__volume_kwh", orderable=False)
    delivered = FigureColumn(_("Delivered"), "kWh", accessor="settlement__delivered_kwh")


class EventFilter(django_filters.FilterSet):
    reference = django_filters.CharFilter(lookup_expr="icontains", label=_("Reference"))

    class Meta:
        model = Event
        fields = ["reference", "status"]


class EventList(TablePage):
    queryset = Event.objects.select_related("portfolio", "dso", "point", "settlement")
    table_class = EventTable
    filterset_class = EventFilter
    title = _("Events")
    empty_text = _("No events yet. They begin with a DSO's request.")


class EventPage(RolePage, DetailView):
    queryset = Event.objects.select_related("portfolio", "dso", "point", "plan").defer(
        "plan__document"
    )
    template_name = "events/event.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        event = self.object
        entries = Entry.objects.filter(subjects__contains=[event.subject])
        return super().get_context_data(
            stage=stage_of(event),
            zone=event.portfolio.zone,
            currency=event.portfolio.currency,
            may_operate=may(self.request.user, event, OPERATORS),
            settlement=getattr(event, "settlement", None),
            entries=entries.filter(subjects__len__lt=SITE_SUBJECTS),
            entry_count=entries.count(),
            **context,
        )


class Decide(Action):
    model = Event

    def act(self, event: Event) -> str:
        plan, answer = self.request.POST.get("plan", ""), self.request.POST.get("answer")
        if not plan.isdecimal() or answer not in ("approve", "decline"):
            raise InputError(str(_("Choose Approve or Decline.")))
        approve = answer == "approve"
        decide(event.pk, int(plan[:18]), approve=approve, operator_id=self.request.user.pk or 0)
        approved = (
            _("Approved and offered.") if event.offer_until else _("Approved and dispatched.")
        )
        return str(approved if approve else _("Declined."))


class Cancel(Action):
    model = Event

    def act(self, event: Event) -> str:
        cancel_request(event.pk, reason="Cancelled by the aggregator.")
        return str(_("Cancelled."))


urlpatterns = [
    path("events/", EventList.as_view(), name="events"),
    path("events/<uuid:pk>/", EventPage.as_view(), name="event"),
    path("events/<uuid:pk>/decide/", Decide.as_view(), name="event-decide"),
    path("events/<uuid:pk>/cancel/", Cancel.as_view(), name="event-cancel"),
]
