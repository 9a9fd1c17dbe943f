"""Drilling down into an event: one DVN's sites, and one site. Only what is shown is measured."""

from typing import Any

from django.core.paginator import Paginator
from django.db.models import Case, Q, When
from django.shortcuts import get_object_or_404
from django.urls import path
from django.utils.translation import gettext as _
from django.views.generic import DetailView

from aggregator.bookings.delivery import Delivery, measure
from aggregator.bookings.holds import bookings_of
from aggregator.events.progress import failing_sites, shown_intervals, sites_progress
from aggregator.models import Booking, Event
from dvn.models import VirtualNode
from gridtender.console.charts import Chart, steps, time_chart
from gridtender.console.operations.timeline import lines_of
from gridtender.console.pages import RolePage

SITES_PER_PAGE = 25
LINES_LISTED = 20


class EventNode(RolePage, DetailView):
    queryset = Event.objects.select_related("portfolio")
    template_name = "console/operations/events/node.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        event = self.object
        node = get_object_or_404(VirtualNode, portfolio=event.portfolio, pk=self.kwargs["dvn"])
        failing = Q(site__among=failing_sites(event, [node.pk]))
        troubled_first = Case(When(failing | Q(state=Booking.State.FAILED), then=0), default=1)
        own = bookings_of(event).filter(node=node)
        keys = own.order_by(troubled_first, "-reward", "site_id").values_list("pk", flat=True)
        page = Paginator(keys, SITES_PER_PAGE).get_page(self.request.GET.get("page"))
        found = own.in_bulk([*page])
        delivery = measure(event, shown_intervals(event), [found[k] for k in page if k in found])
        return super().get_context_data(
            node=node,
            zone=event.portfolio.zone,
            page=page,
            sites=sites_progress(event, delivery),
            lines=_latest_lines(event, node=node),
            **context,
        )


class BookingPage(RolePage, DetailView):
    queryset = Booking.objects.select_related("event__portfolio", "site", "node")
    template_name = "console/operations/events/booking.html"
    context_object_name = "booking"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        booking, event = self.object, self.object.event
        delivery = measure(event, shown_intervals(event), [booking])
        return super().get_context_data(
            event=event,
            zone=event.portfolio.zone,
            currency=event.portfolio.currency,
            progress=sites_progress(event, delivery)[0],
            chart=_booking_chart(delivery),
            lines=_latest_lines(event, site_ids__contains=[booking.site_id]),
            payments=booking.lines.all(),
            **context,
        )


def _latest_lines(event: Event, **about: Any) -> list[Any]:
    incidents = event.incidents.filter(**about).select_related("node")
    return lines_of([*incidents.reverse()[:LINES_LISTED]])


def _booking_chart(delivery: Delivery) -> Chart:
    [booking], [baseline_kw] = delivery.bookings, delivery.baseline_kw
    series = [steps(_("Meter of %s") % booking.site, delivery.metered_kw[0], tone="accent")]
    if booking.baseline:
        asked_kw = baseline_kw + delivery.asked_kw[0]
        series.append(steps(_("Baseline"), baseline_kw, tone="muted", style="dot"))
        series.append(steps(_("Asked"), asked_kw, tone="ink", style="dash"))
    else:
        series.append(steps(_("Change asked"), delivery.asked_kw[0], tone="ink", style="dash"))
    return time_chart(delivery.intervals, booking.event.portfolio.zone, "kW", *series)


urlpatterns = [
    path("events/<uuid:pk>/dvns/<int:dvn>/", EventNode.as_view(), name="event-node"),
    path("bookings/<uuid:pk>/", BookingPage.as_view(), name="booking"),
]
