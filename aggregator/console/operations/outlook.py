from typing import Any

import numpy as np
from django.urls import path
from django.utils.translation import gettext as _
from django.views.generic import DetailView

from aggregator.console.charts import steps, time_chart
from aggregator.console.pages import RolePage
from aggregator.models import CongestionPoint
from aggregator.outlook import congestion_outlook
from feids.models import Portfolio
from grid.models import Network
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, QUARTER_HOUR, Interval, floor_time

AHEAD = 1.5 * DAY


class OutlookPage(RolePage, DetailView):
    model = Network
    template_name = "networks/outlook.html"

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
        return super().get_context_data(
            outlook=outlook, portfolio=portfolio, loading=loading, voltage=voltage, **context
        )


urlpatterns = [path("networks/<int:pk>/outlook/", OutlookPage.as_view(), name="outlook")]
