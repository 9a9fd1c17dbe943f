from typing import Any

from django.urls import path
from django.views.generic import TemplateView

from aggregator.console.events import EventList, EventTable
from aggregator.console.pages import RolePage
from aggregator.models import Event

Status = Event.Status
RECENT = 8


class Overview(RolePage, TemplateView):
    template_name = "overview.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        events = self.permitted(EventList.queryset.all())
        running = events.filter(status__in=[Status.SCHEDULED, Status.ACTIVE, Status.ENDED])
        return super().get_context_data(
            waiting=events.filter(status=Status.AWAITING_APPROVAL).order_by("start"),
            featured=running.order_by("start").first()
            or events.filter(status=Status.SETTLED).first(),
            recent=EventTable(events[:RECENT], orderable=False),
            **context,
        )


urlpatterns = [path("", Overview.as_view(), name="overview")]
