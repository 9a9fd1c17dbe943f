"""An event's timeline: who failed, who stepped in, and how long it took."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from django.core.paginator import Paginator
from django.urls import path
from django.views.generic import DetailView

from aggregator.models import Event, Incident
from feids.models import Site
from gridtender.console.pages import RolePage

Kind = Incident.Kind
SITES_NAMED = 3
TONES = {
    "bad": {Kind.SHORT, Kind.SILENT, Kind.SHORTFALL, Kind.WITHDRAWN},
    "warn": {Kind.OPTED_OUT, Kind.ASKED},
    "good": {Kind.STEPPED_IN, Kind.AGREED, Kind.RECOVERED, Kind.REPAIRED, Kind.COVERED},
}


@dataclass(frozen=True)
class Line:
    incident: Incident
    sites: list[Site]

    @property
    def tone(self) -> str:
        return next((tone for tone, kinds in TONES.items() if self.incident.kind in kinds), "info")

    @property
    def others(self) -> int:
        return len(self.incident.site_ids) - len(self.sites)

    @property
    def minutes(self) -> float | None:
        return None if (took := self.incident.took) is None else took.total_seconds() / 60


def lines_of(incidents: Sequence[Incident], named: int = SITES_NAMED) -> list[Line]:
    """The sites with the most power at stake are named."""
    sites = Site.objects.in_bulk({key for each in incidents for key in each.site_ids[:named]})
    return [
        Line(each, [sites[key] for key in each.site_ids[:named] if key in sites])
        for each in incidents
    ]


class EventTimeline(RolePage, DetailView):
    queryset = Event.objects.select_related("portfolio")
    template_name = "console/operations/events/timeline.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        incidents = Paginator(self.object.incidents.select_related("node"), 100)
        page = incidents.get_page(self.request.GET.get("page"))
        return super().get_context_data(
            page=page,
            lines=lines_of([*page], named=100),
            zone=self.object.portfolio.zone,
            **context,
        )


urlpatterns = [path("events/<uuid:pk>/timeline/", EventTimeline.as_view(), name="event-timeline")]
