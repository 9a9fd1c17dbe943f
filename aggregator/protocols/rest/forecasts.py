"""Reading the forecasts and the flexibility of a site or a DVN."""

from typing import Any

import numpy as np
from drf_spectacular.openapi import AutoSchema
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from dvn.forecasts.stored import members_of, node_forecasts, summed_flexibility
from dvn.models import VirtualNode
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import site_forecasts
from feids.models import SiteForecast
from feids.models.forecast import QUANTITIES, Horizon
from feids.models.roles import STAFF, Role
from feids.protocols.rest.fields import MomentField
from feids.protocols.rest.series import SeriesViewSet, SiteQuerySerializer, quarter_rows
from timeseries.errors import InputError
from timeseries.intervals import DAY, Interval, iso

MAX_SPAN_DAYS = 7


class SubjectQuerySerializer(SiteQuerySerializer):
    dvn = serializers.IntegerField(required=False, help_text="A DVN's id, in place of a site.")
    known_at = MomentField(required=False, help_text="Leave out what was issued after this.")


class ForecastQuerySerializer(SubjectQuerySerializer):
    horizon = serializers.ChoiceField(
        Horizon.choices, required=False, help_text="The default is whichever is freshest."
    )


class QuarterSerializer(serializers.Serializer):
    start = MomentField()
    minutes = serializers.IntegerField()


class ForecastQuarterSerializer(QuarterSerializer):
    p10_kw = serializers.FloatField(allow_null=True)
    p50_kw = serializers.FloatField(allow_null=True, help_text="Net load, without events.")
    p90_kw = serializers.FloatField(allow_null=True)
    generation_kw = serializers.FloatField(allow_null=True, help_text="Of PV and wind.")


class IssuedForecastSerializer(serializers.Serializer):
    issued_at = MomentField(allow_null=True, help_text="Of the freshest issue.")
    fallbacks = serializers.ListField(child=serializers.CharField())
    intervals = ForecastQuarterSerializer(many=True)


class FlexibilityQuarterSerializer(QuarterSerializer):
    up_kw = serializers.FloatField(allow_null=True, help_text="More consumption, for an hour.")
    down_kw = serializers.FloatField(allow_null=True, help_text="Less consumption, for an hour.")


class OneForecastSchema(AutoSchema):
    def _is_list_view(self, serializer: Any = None) -> bool:
        return False


class SubjectViewSet(SeriesViewSet):
    queryset = SiteForecast.objects.all()
    pagination_class = None
    read_roles = (*STAFF, Role.CUSTOMER, Role.GATEWAY)
    looks_ahead = True

    def node_of(self, query: dict[str, Any]) -> VirtualNode | None:
        if "dvn" not in query:
            return None
        if "site" in query:
            raise InputError("Name a site or a DVN, not both.", field="dvn")
        if node := self.permitted(VirtualNode.objects.filter(pk=query["dvn"])).first():
            return node
        raise InputError("This token reaches no such DVN.", field="dvn")

    def week_at_most(self, query: dict[str, Any]) -> Interval:
        if self.span(query).duration > MAX_SPAN_DAYS * DAY:
            raise InputError(f"Ask for at most {MAX_SPAN_DAYS} days.", field="end")
        return self.quarters(query)


class ForecastViewSet(SubjectViewSet):
    schema = OneForecastSchema()

    @extend_schema(parameters=[ForecastQuerySerializer], responses=IssuedForecastSerializer)
    def list(self, request: Request) -> Response:
        """The forecast of a site or a DVN by the quarter hour, by default for the coming day."""
        query = self.query(ForecastQuerySerializer)
        span, node = self.week_at_most(query), self.node_of(query)
        read, key = (node_forecasts, node.pk) if node else (site_forecasts, self.site_of(query))
        found = read([key], Quarters(span), query.get("known_at"), query.get("horizon"))
        series = {name: _to_the_watt(getattr(found, name)[0]) for name in QUANTITIES}
        return Response(
            {
                "issued_at": found.issued_at[0] and iso(found.issued_at[0]),
                "fallbacks": found.fallbacks[0],
                "intervals": quarter_rows(span, series),
            }
        )


class FlexibilityViewSet(SubjectViewSet):
    @extend_schema(
        parameters=[SubjectQuerySerializer], responses=FlexibilityQuarterSerializer(many=True)
    )
    def list(self, request: Request) -> Response:
        """What a site or a DVN could give in each quarter hour, by default of the coming day."""
        query = self.query(SubjectQuerySerializer)
        span, node = self.week_at_most(query), self.node_of(query)
        site_ids = members_of(node) if node else [self.site_of(query)]
        up_kw, down_kw = summed_flexibility(site_ids, span.split(), query.get("known_at"))
        series = {"up_kw": _to_the_watt(up_kw), "down_kw": _to_the_watt(down_kw)}
        return Response(quarter_rows(span, series))


def _to_the_watt(power_kw: np.ndarray) -> np.ndarray:
    return power_kw.astype(float).round(3)
