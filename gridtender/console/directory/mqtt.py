"""The MQTT bridge, and what has passed between it and each site."""

import json
from datetime import UTC
from typing import Any

import django_tables2 as tables
from django import forms
from django.conf import settings
from django.db.models import QuerySet
from django.urls import path
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView
from django_filters import FilterSet

from aggregator.register.filters import SearchFilter
from feids.access.rules import may
from feids.directory.models import Node
from feids.models.roles import ADMINS
from feids.protocols.mqtt.activations import choose_vector, standing_activations
from feids.protocols.mqtt.models import Bridge, Link, SideReading, Vector
from feids.protocols.mqtt.quarters import periods
from gridtender.console.columns import FigureColumn, MomentColumn
from gridtender.console.directory.parts import DirectoryList, RowFormPage
from gridtender.console.pages import RolePage, TablePage
from site_agent import afm
from timeseries import clock

SHOWN_ROWS = 8
ZONE = "node__portfolio__zone"


class LinkTable(tables.Table):
    node = tables.Column(linkify=("directory-node-mqtt", [tables.A("pk")]))
    vector = tables.Column()
    heard_at = MomentColumn(_("Last heard"), zone=ZONE)
    messages = FigureColumn(_("Stored"), "", 0)
    bad_messages = FigureColumn(_("Bad"), "", 0)
    last_bad_reason = tables.Column(_("Last fault"), orderable=False)


class LinkFilter(SearchFilter):
    searched = ["node__name", "node__site__reference"]


class LinkList(DirectoryList):
    queryset = Link.objects.select_related("node__portfolio").order_by("-bad_messages", "node")
    template_name = "console/directory/mqtt.html"
    table_class = LinkTable
    filterset_class = LinkFilter
    title = _("MQTT")
    empty_text = _("No site has sent a message yet.")

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        bridge = Bridge.objects.first()
        is_on = bool(settings.MQTT or (bridge and bridge.is_connected))
        return super().get_context_data(bridge=bridge, is_on=is_on, utc=UTC, **context)


class NodeMessages(RolePage, DetailView):
    queryset = Node.objects.exclude(site=None).select_related("portfolio")
    template_name = "console/directory/node_mqtt.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        node, now = self.object, clock.now()
        link = Link.objects.filter(node=node).first() or Link(node=node)
        forecasts, schedules = [], []
        for latest in link.latest.all():
            match afm.MESSAGES[latest.kind].decode(json.dumps(latest.message).encode()):
                case afm.Flexibility() as forecast:
                    rows = [row for period, row in periods(forecast) if period.end > now]
                    forecasts.append((Vector(latest.subject).label, forecast, rows[:SHOWN_ROWS]))
                case afm.AssetSchedule() as schedule:
                    coming = [command for command in schedule.commands if command.end > now]
                    schedules += [(latest.subject, command) for command in coming[:SHOWN_ROWS]]
        return super().get_context_data(
            link=link,
            zone=node.portfolio.zone,
            may_edit=may(self.request.user, node, ADMINS) and not node.revoked_at,
            activations=standing_activations(link),
            forecasts=forecasts,
            schedules=schedules,
            has_side_readings=node.site.side_readings.exists(),
            **context,
        )


class SideReadingTable(tables.Table):
    start = MomentColumn(zone="site__portfolio__zone")
    vector = tables.Column(_("Energy"))
    minutes = FigureColumn(_("Length"), "min", 0)
    power_kw = FigureColumn(_("Load"), "kW")


class SideReadingList(TablePage):
    model = Node
    table_class = SideReadingTable
    filterset_class = FilterSet
    title = _("Loads in the energy that the site does not trade")

    def get_queryset(self) -> QuerySet[SideReading]:
        node = self.addressed(Node)
        return SideReading.objects.filter(site=node.site_id).select_related("site__portfolio")


class VectorForm(forms.Form):
    vector = forms.ChoiceField(label=_("Traded energy"), choices=Vector.choices)


class ChooseVector(RowFormPage):
    model = Node
    form_class = VectorForm
    title = _("What the site trades")
    introduction = _(
        "Its loads in this energy are the site's readings, from which it is paid, and its "
        "setpoints are sent for it. Choose district heat only for a site in a heat network's "
        "own portfolio."
    )

    def get_initial(self) -> dict[str, Any]:
        return dict(Link.objects.filter(node=self.row).values("vector").first() or {})

    def operate(self, fields: dict[str, Any]) -> Node:
        choose_vector(self.row, Vector(fields["vector"]), self.author)
        return self.row


NODE = "directory/nodes/<uuid:pk>/mqtt/"
urlpatterns = [
    path("directory/mqtt/", LinkList.as_view(), name="directory-mqtt"),
    path(NODE, NodeMessages.as_view(), name="directory-node-mqtt"),
    path(f"{NODE}loads/", SideReadingList.as_view(), name="directory-side-readings"),
    path(f"{NODE}vector/", ChooseVector.as_view(), name="directory-vector"),
]
