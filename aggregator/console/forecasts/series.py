"""One site's or DVN's forecast against its measurements, and its flexibility."""

from datetime import date, datetime, time
from typing import Any

import numpy as np
from django import forms
from django.urls import path
from django.utils.translation import gettext as _
from django.views.generic import DetailView

from aggregator.console.charts import Chart, band, steps, time_chart
from aggregator.console.forecasts.clusters import cluster_rows
from aggregator.console.forecasts.fallbacks import in_words
from aggregator.console.pages import RolePage
from dvn.forecasts.stored import members_of, node_forecasts, summed_flexibility, summed_load_kw
from dvn.models import VirtualNode
from feids.forecasts.history import midnight, undisturbed_kw
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import Forecasts, site_forecasts
from feids.models import Site
from feids.models.forecast import Horizon
from feids.readings.metered import quarter_hours
from timeseries import clock
from timeseries.forecasting.scores import score
from timeseries.intervals import DAY, QUARTER_HOUR, Interval, floor_time


class PeriodForm(forms.Form):
    horizon = forms.ChoiceField(choices=Horizon.choices, required=False)
    day = forms.DateField(required=False)

    def clean_day(self) -> date | None:
        day = self.cleaned_data["day"]
        return day if day and 2000 < day.year < 2200 else None


class ForecastPage(RolePage, DetailView):
    """Shows the day before `day`, that day and the next."""

    template_name = "forecasts/series.html"

    def site_ids(self) -> list[int]:
        raise NotImplementedError

    def forecasts(self, quarters: Quarters, horizon: Horizon | None) -> Forecasts:
        raise NotImplementedError

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        portfolio, form = self.object.portfolio, PeriodForm(self.request.GET)
        form.is_valid()
        day = form.cleaned_data.get("day") or clock.now().astimezone(portfolio.zone).date()
        horizon = Horizon(form.cleaned_data.get("horizon") or Horizon.DAY_AHEAD)
        noon = datetime.combine(day, time(12), portfolio.zone)
        span = Interval(midnight(portfolio, noon, -1), midnight(portfolio, noon, 2))
        site_ids, forecast = self.site_ids(), self.forecasts(Quarters(span), horizon)

        measured_kw = summed_load_kw(quarter_hours(site_ids, span))
        calm_kw = summed_load_kw(undisturbed_kw(site_ids, span))
        start = floor_time(clock.now(), QUARTER_HOUR)
        ahead = Interval(start, midnight(portfolio, start, 2))
        latest = self.forecasts(Quarters(Interval(start, start + QUARTER_HOUR)), None)
        up_kw, down_kw = summed_flexibility(site_ids, ahead.split())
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
            generation=self._generation_chart(site_ids, Quarters(span)),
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

    def _generation_chart(self, site_ids: list[int], quarters: Quarters) -> Chart | None:
        forecast_kw = self.forecasts(quarters, Horizon.DAY_AHEAD).generation_kw[0]
        measured_kw = summed_load_kw(quarter_hours(site_ids, quarters.span, "generation_kw"))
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

    def forecasts(self, quarters: Quarters, horizon: Horizon | None) -> Forecasts:
        return node_forecasts([self.object.pk], quarters, horizon=horizon)


urlpatterns = [
    path("sites/<int:pk>/forecast/", SiteForecastPage.as_view(), name="site-forecast"),
    path("dvns/<int:pk>/forecast/", NodeForecastPage.as_view(), name="dvn-forecast"),
]
