from typing import Any

from django.http import HttpResponseRedirect
from django.urls import path
from django.views.generic import TemplateView

from aggregator.console.navigation import home_of
from aggregator.console.operations.events import EventList, EventTable
from aggregator.console.pages import RolePage
from aggregator.console.register.setup import setup_steps
from aggregator.models import Event
from aggregator.monitoring.shortfall import shortfall_ahead_kw

Status = Event.Status
RECENT = 8


class Overview(RolePage, TemplateView):
    template_name = "overview.html"

    def handle_no_permission(self) -> HttpResponseRedirect:
        user = self.request.user
        return (
            HttpResponseRedirect(home_of(user))
            if user.is_active
            else super().handle_no_permission()
        )

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        events = self.permitted(EventList.queryset.all())
        running = events.filter(status__in=[Status.SCHEDULED, Status.ACTIVE, Status.ENDED])
        return super().get_context_data(
            waiting=events.filter(status=Status.AWAITING_APPROVAL).order_by("start"),
            short=[e for e in running.exclude(expected_shortfall=[]) if shortfall_ahead_kw(e)],
            featured=running.order_by("start").first()
            or events.filter(status=Status.SETTLED).first(),
            recent=EventTable(events[:RECENT], orderable=False),
            steps=setup_steps(self.request.user),
            **context,
        )


urlpatterns = [path("", Overview.as_view(), name="overview")]
