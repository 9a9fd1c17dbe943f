"""One community: members and neighbours, estimates against the truth, load against the cap."""

import math
from collections.abc import Iterator
from typing import Any

import django_tables2 as tables
from django.urls import path, reverse
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from feids.access.rules import may
from feids.communities.models import Community, CommunityMember
from feids.communities.roster import members_elsewhere
from feids.communities.standing import course, true_total_kw
from feids.models.roles import OPERATORS
from gridtender.console import formats
from gridtender.console.charts import Chart, steps, time_chart
from gridtender.console.columns import FigureColumn, MomentColumn
from gridtender.console.pages import RolePage
from timeseries import clock
from timeseries.intervals import HOUR, QUARTER_HOUR, Interval, floor_time

BEHIND, AHEAD = 24 * HOUR, 12 * HOUR
PERIODS_SHOWN = 20


class SiteTable(tables.Table):
    site = tables.Column(
        _("Site"), linkify=lambda record: record["url"], attrs={"td": {"class": "nowrap"}}
    )


class NeighbourTable(SiteTable):
    neighbours = tables.Column(_("Neighbours"), orderable=False)
    faults = tables.Column(_("Dropped datagrams"), orderable=False)
    reported_at = MomentColumn(_("Reported"), zone="zone")


class MemberTable(SiteTable):
    state = tables.Column(_("State"))
    priority = tables.Column(_("Priority"))
    size_kw = FigureColumn(_("Size"), "kW")
    demand_kw = FigureColumn(_("Demand"), "kW")
    ceiling_kw = FigureColumn(_("Ceiling"), "kW")
    estimated_total_kw = FigureColumn(_("Estimated total"), "kW")
    error_percent = FigureColumn(_("Error"), "%")
    estimated_nodes = FigureColumn(_("Sites counted"), "", 0)

    def render_state(self, value: str) -> str:
        labels = {"silent": _("Silent"), "applying": _("Older cap"), "in_use": _("Up to date")}
        return formats.badge(value, str(labels[value]))


class CommunityPage(RolePage, DetailView):
    queryset = Community.objects.select_related("group__portfolio")
    template_name = "console/operations/communities/community.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        community, now = self.object, clock.now()
        members = list(community.members.select_related("site"))
        total_kw, may_edit = true_total_kw(members), may(self.request.user, community, OPERATORS)
        rows = list(_rows(community, members, total_kw, may_edit=may_edit))
        paged = tables.RequestConfig(self.request, {"per_page": 25}).configure
        periods = list(community.periods.filter(end__gt=now)[:PERIODS_SHOWN])
        return super().get_context_data(
            zone=community.portfolio.zone,
            may_edit=may_edit,
            members=len(members),
            reporting=sum(member.is_reporting for member in members),
            total_kw=total_kw,
            periods=periods,
            current=next((period for period in periods if period.start <= now), None),
            elsewhere=members_elsewhere(community).count(),
            chart=_chart(community),
            table=paged(MemberTable(rows)),
            neighbours=paged(NeighbourTable(list(rows), prefix="neighbours-")),
            **context,
        )


def _rows(
    community: Community, members: list[CommunityMember], total_kw: float | None, *, may_edit: bool
) -> Iterator[dict[str, Any]]:
    names = {str(member.node_id): member.site.reference for member in members}
    version, zone = community.cap.version, community.portfolio.zone
    for member in members:
        state = "in_use" if (member.cap_version or 0) >= version else "applying"
        error_percent = None
        if total_kw and member.is_reporting and member.estimated_total_kw is not None:
            error_percent = 100 * (member.estimated_total_kw - total_kw) / abs(total_kw)
        yield vars(member) | {
            "site": member.site.reference,
            "url": reverse("community-member", args=[member.pk]) if may_edit else None,
            "state": state if member.is_reporting else "silent",
            "priority": member.get_priority_display(),
            "error_percent": error_percent,
            "neighbours": ", ".join(sorted(names[n] for n in member.neighbours if n in names)),
            "faults": ", ".join(f"{count:,} {fault}" for fault, count in member.dropped.items()),
            "zone": zone,
        }


def _chart(community: Community) -> Chart:
    now = floor_time(clock.now(), QUARTER_HOUR)
    intervals = Interval(now - BEHIND, now + AHEAD).split()
    ran = course(community, intervals)
    series = [
        steps(_("Metered load"), ran.load_kw, tone="accent"),
        steps(_("Cap"), ran.cap_kw, tone="ink", style="dash"),
    ]
    if not all(map(math.isnan, ran.partial_load_kw)):
        series.append(steps(_("Some sites missing"), ran.partial_load_kw, tone="warn", style="dot"))
    return time_chart(intervals, community.portfolio.zone, "kW", *series)


urlpatterns = [path("communities/<int:pk>/", CommunityPage.as_view(), name="community")]
