"""One site's or DVN's forecast against its measurements, and its flexibility."""

from datetime import date
from typing import Any

import numpy as np
from django import forms
from django.urls import path
from django.utils.translation import gettext as _
from django.views.generic import DetailView

from aggregator.digests.nodes import digested_sums
from dvn.forecasts.stored import members_of, node_forecasts
from dvn.forecasts.sums import Sums, add_up, days_around, time_ahead
from dvn.models import VirtualNode
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import Forecasts, site_forecasts
from feids.models import Site
from feids.models.forecast import Horizon
from gridtender.console.charts import Chart, band, steps, time_chart
from gridtender.console.forecasts.clusters import cluster_rows
from gridtender.console.forecasts.fallbacks import in_words
from gridtender.console.pages import RolePage
from timeseries import clock
from timeseries.forecasting.scores import score
from timeseries.intervals import DAY, QUARTER_HOUR, Interval


class PeriodForm(forms.Form):
    horizon = forms.ChoiceField(choices=Horizon.choices, required=False)
    day = forms.DateField(required=False)

    def clean_day(self) -> date | None:
        day = self.cleaned_data["day"]
        return day if day and 2000 < day.year < 2200 else None


class ForecastPage(RolePage, DetailView):
    """Shows the day before `day`, that day and the next."""

    template_name = "console/forecasts/series.html"

    def site_ids(self) -> list[int]:
        raise NotImplementedError

    def forecasts(self, quarters: Quarters, horizon: Horizon | None) -> Forecasts:
        raise NotImplementedError

    def digested(self, span: Interval, ahead: Interval) -> Sums | None:
        return None

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        portfolio, form = self.object.portfolio, PeriodForm(self.request.GET)
        form.is_valid()
        day = form.cleaned_data.get("day") or clock.now().astimezone(portfolio.zone).date()
        horizon = Horizon(form.cleaned_data.get("horizon") or Horizon.DAY_AHEAD)
        span, ahead = days_around(portfolio, day), time_ahead(portfolio)
        site_ids, forecast = self.site_ids(), self.forecasts(Quarters(span), horizon)
        sums = self.digested(span, ahead) or add_up(site_ids, span, ahead)
        measured_kw, calm_kw, generation_kw, up_kw, down_kw = sums
        latest = self.forecasts(Quarters(Interval(ahead.start, ahead.start + QUARTER_HOUR)), None)
        proposal = portfolio.proposals.exclude(clusters=[]).first()
        return super().get_context_data(
            zone=portfolio.zone,
            horizon=horizon,
            horizons=Horizon.choices,
            earlier=(day - 2 * DAY).isoformat(),
            later=(day + 2 * DAY).isoformat(),
            issued_at=forecast.issued_at[0],
            notices=in_words([*forecast.fallbacks[0], *latest.fallbacks[0]]),
            scores=score(calm_kw, forecast.p50_kw[0], (forecast.p10_kw[0], forecast.p90_kw[0])),
            load=self._load_chart(forecast, measured_kw),
            generation=self._generation_chart(generation_kw, Quarters(span)),
            flexibility=self._chart(
                ahead,
                steps(_("Up: more consumption"), up_kw, tone="info", style="area"),
                steps(_("Down: less consumption"), -down_kw, tone="accent", style="area"),
            ),
            up_kw=up_kw[0],
            down_kw=down_kw[0],
            proposal=proposal,
            clusters=cluster_rows(proposal, among=set(site_ids)) if proposal else [],
            **context,
        )

    def _load_chart(self, forecast: Forecasts, measured_kw: np.ndarray) -> Chart | None:
        return self._chart(
            forecast.quarters.span,
            band(_("P10 to P90"), forecast.p10_kw[0], forecast.p90_kw[0], tone="accent"),
            steps(_("Forecast (P50)"), forecast.p50_kw[0], tone="accent"),
            steps(_("Measured"), measured_kw, tone="ink"),
        )

    def _generation_chart(self, measured_kw: np.ndarray, quarters: Quarters) -> Chart | None:
        forecast_kw = self.forecasts(quarters, Horizon.DAY_AHEAD).generation_kw[0]
        return self._chart(
            quarters.span,
            steps(_("Forecast"), forecast_kw, tone="warn", style="area"),
            steps(_("Measured"), measured_kw, tone="ink"),
        )

    def _chart(self, span: Interval, *series: dict[str, Any]) -> Chart | None:
        known = [one for one in series if any(value is not None for value in one["values"])]
        return time_chart(span.split(), self.object.portfolio.zone, "kW", *known) if known else None


class SiteForecastPage(ForecastPage):
    model = Site

    def site_ids(self) -> list[int]:
        return [self.object.pk]

    def forecasts(self, quarters: Quarters, horizon: Horizon | None) -> Forecasts:
        return site_forecasts([self.object.pk], quarters, horizon=horizon)


class NodeForecastPage(ForecastPage):
    model = VirtualNode
    context_object_name = "node"

    def site_ids(self) -> list[int]:
        return members_of(self.object)

    def digested(self, span: Interval, ahead: Interval) -> Sums | None:
        return digested_sums(self.object, span, ahead)

    def forecasts(self, quarters: Quarters, horizon: Horizon | None) -> Forecasts:
        return node_forecasts([self.object.pk], quarters, horizon=horizon)


urlpatterns = [
    path("sites/<int:pk>/forecast/", SiteForecastPage.as_view(), name="site-forecast"),
    path("dvns/<int:pk>/forecast/", NodeForecastPage.as_view(), name="dvn-forecast"),
]
