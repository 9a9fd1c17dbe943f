import numpy as np
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from feids.models import GatewayForecast
from feids.models.roles import STAFF, Role
from feids.protocols.rest.fields import MomentField, NumberField
from feids.protocols.rest.series import SeriesViewSet, SiteQuerySerializer, quarter_rows, site_field
from feids.readings.forecasts import QUANTITIES, gateway_forecasts, store_forecasts
from timeseries import clock
from timeseries.intervals import DAY, QUARTER_HOUR

HORIZON_DAYS = 14


def _magnitude(help_text: str) -> NumberField:
    return NumberField(required=False, allow_null=True, min_value=0, help_text=help_text)


class GatewayForecastSerializer(serializers.Serializer):
    site = site_field()
    start = MomentField(help_text="Of a quarter of an hour.")
    minutes = serializers.ChoiceField([15, 30, 60])
    issued_at = MomentField(required=False, help_text="The default is now.")
    load_kw = _magnitude("Consumption, before any generation.")
    generation_kw = _magnitude("Of PV and wind.")
    up_kw = _magnitude("How far net consumption could rise.")
    down_kw = _magnitude("How far net consumption could fall.")
    up_kwh = _magnitude("The most energy that a rise could take in, from `start` on.")
    down_kwh = _magnitude("The most energy that a fall could give, from `start` on.")


class StoredForecastsSerializer(serializers.Serializer):
    stored = serializers.IntegerField(help_text="Quarter hours, less those with a later issue.")


class GatewayForecastViewSet(SeriesViewSet):
    queryset = GatewayForecast.objects.all()
    pagination_class = None
    read_roles = (*STAFF, Role.GATEWAY)
    write_roles = (Role.GATEWAY,)
    looks_ahead = True

    @extend_schema(
        request=GatewayForecastSerializer(many=True), responses={200: StoredForecastsSerializer}
    )
    def create(self, request: Request) -> Response:
        """Store a gateway's forecast for one interval, or a list of up to 10,000."""
        rows = self.columns(GatewayForecastSerializer)
        site_ids, now = self.sites_of(rows), clock.now().timestamp()
        is_off_grid = rows["start"] % QUARTER_HOUR.total_seconds() != 0
        rows.refuse(is_off_grid, "start", "Give the start of a quarter of an hour.")
        is_far = abs(rows["start"] - now) > (HORIZON_DAYS * DAY).total_seconds()
        rows.refuse(is_far, "start", f"It must lie within {HORIZON_DAYS} days of now.")
        values = {name: rows[name] for name in QUANTITIES}
        is_empty = np.isnan([*values.values()]).all(axis=0)
        rows.refuse(is_empty, "load_kw", f"Give at least one of {', '.join(QUANTITIES)}.")
        # A gateway whose clock runs ahead must not shut out its own later forecasts.
        issued_at = np.fmin(rows["issued_at"], now).astype(np.int64)
        start, minutes = rows.integers("start"), rows.integers("minutes")
        return Response({"stored": store_forecasts(site_ids, start, minutes, issued_at, values)})

    @extend_schema(parameters=[SiteQuerySerializer], responses=GatewayForecastSerializer(many=True))
    def list(self, request: Request) -> Response:
        """One site's forecast by the quarter hour; by default for the coming day."""
        query = self.query(SiteQuerySerializer)
        forecasts = gateway_forecasts([self.site_of(query)], span := self.quarters(query))
        series = {name: getattr(forecasts, name)[0] for name in QUANTITIES}
        return Response(quarter_rows(span, series))
