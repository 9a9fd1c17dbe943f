from datetime import datetime
from decimal import Decimal
from typing import Any

import django_tables2 as tables
import numpy as np
from django.urls import path, reverse
from django.utils.html import format_html
from django.utils.text import capfirst
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator import figures
from aggregator.models import CongestionPoint
from aggregator.selection.outlook import Congestion, congestion_outlook
from feids.models import Portfolio
from grid.congestion import Breach
from grid.models import Network
from grid.network import Element
from gridtender.console.charts import steps, time_chart
from gridtender.console.columns import FigureColumn, MomentColumn
from gridtender.console.formats import badge
from gridtender.console.pages import RolePage, export_of
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, QUARTER_HOUR, Interval, floor_time

AHEAD = 1.5 * DAY
BREACHES = {
    Breach.OVERLOAD: _("Overload"),
    Breach.UNDERVOLTAGE: _("Undervoltage"),
    Breach.OVERVOLTAGE: _("Overvoltage"),
}
# Each row's relief takes several power flows.
ROWS_A_PAGE, MAX_EXPORT_ROWS = 10, 1000


class CongestionTable(tables.Table):
    start = MomentColumn(_("From"), accessor="interval__start")
    end = MomentColumn(_("Until"), accessor="interval__end")
    element = tables.Column(_("Element"), "violation__element", orderable=False)
    excess = tables.Column(_("At its worst"))
    point = tables.Column(_("Congestion point"), default="–", orderable=False)
    price_per_mwh = FigureColumn(_("Price per MWh"), "", 2, default="–", orderable=False)
    relief_kw = FigureColumn(_("Relief needed"), "kW", default="–", orderable=False)

    def __init__(self, rows: list[Congestion], network: Network, portfolio: Portfolio) -> None:
        super().__init__(rows, empty_text=_("The network stays within its limits."))
        self.network, self.portfolio = network, portfolio

    def render_start(self, value: datetime) -> str:
        return figures.moment(value, self.portfolio.zone)

    render_end = render_start

    def render_element(self, value: Element) -> str:
        url = reverse("diagram", args=[self.network.pk], query={"find": str(value)})
        return format_html('<a class="nowrap" href="{}">{}</a>', url, capfirst(str(value)))

    def render_excess(self, record: Congestion) -> str:
        return badge("failed", self.value_excess(record))

    def value_excess(self, record: Congestion) -> str:
        kind, value = record.violation.kind, record.violation.value
        figure = figures.percent(value) if kind is Breach.OVERLOAD else figures.fine(value, "pu")
        return f"{BREACHES[kind]}: {figure}"

    def render_price_per_mwh(self, value: Decimal) -> str:
        return figures.money(value, self.portfolio.currency)

    def value_start(self, value: Any) -> Any:
        return value

    value_end = value_element = value_price_per_mwh = value_start


class OutlookPage(RolePage, DetailView):
    model = Network
    template_name = "console/operations/networks/outlook.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        start = floor_time(clock.now(), QUARTER_HOUR)
        intervals = Interval(start, start + AHEAD).split()
        points = list(self.permitted(CongestionPoint.objects.filter(network=self.object)))
        try:
            outlook = congestion_outlook(self.object, intervals, points)
        except InputError as error:
            return super().get_context_data(error=error, **context)
        portfolio = self.permitted(Portfolio.objects.filter(networks=self.object))[0]
        flow, limits, flat = outlook.flow, outlook.limits, np.ones(len(intervals))
        loading = time_chart(
            intervals,
            portfolio.zone,
            "%",
            steps(
                _("Highest"),
                np.fmax.reduce(flow.loading_percent, axis=1, initial=np.nan),
                tone="accent",
            ),
            steps(_("Limit"), flat * limits.max_loading_percent, tone="ink", style="dash"),
        )
        voltage = time_chart(
            intervals,
            portfolio.zone,
            "%",
            steps(_("Lowest"), 100 * np.nanmin(flow.vm_pu, axis=1), tone="accent"),
            steps(_("Highest"), 100 * np.nanmax(flow.vm_pu, axis=1), tone="info", style="dot"),
            steps(_("Lower limit"), 100 * flat * limits.min_vm_pu, tone="ink", style="dash"),
        )
        table = CongestionTable(outlook.listed, self.object, portfolio)
        tables.RequestConfig(self.request, {"per_page": ROWS_A_PAGE}).configure(table)
        return super().get_context_data(
            outlook=outlook, table=table, loading=loading, voltage=voltage, **context
        )

    def render_to_response(self, context: dict[str, Any], **options: Any) -> Any:
        export = "table" in context and export_of(self.request, context["table"], MAX_EXPORT_ROWS)
        return export or super().render_to_response(context, **options)


urlpatterns = [path("networks/<int:pk>/outlook/", OutlookPage.as_view(), name="outlook")]
