"""A portfolio's market prices and weather."""

from dataclasses import asdict
from typing import Any

from drf_spectacular.utils import extend_schema, extend_schema_view
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from feids.models import Portfolio
from feids.models.roles import OPERATORS, STAFF
from feids.protocols.rest.fields import MomentField, NumberField
from feids.protocols.rest.series import (
    CountsSerializer,
    SeriesViewSet,
    SpanQuerySerializer,
    quarter_rows,
)
from feids.readings.conditions import LONGEST_MINUTES, RANGES, means, store_conditions
from timeseries.errors import InputError


def _quantity(name: str, help_text: str, *, required: bool = False) -> NumberField:
    low, high = RANGES[name]
    return NumberField(
        required=required, allow_null=True, min_value=low, max_value=high, help_text=help_text
    )


class PortfolioQuerySerializer(serializers.Serializer):
    portfolio = serializers.IntegerField(
        required=False, help_text="Its id. A token for one portfolio may leave it out."
    )


class ConditionQuerySerializer(PortfolioQuerySerializer, SpanQuerySerializer):
    pass


class TimedSerializer(serializers.Serializer):
    start = MomentField()
    minutes = serializers.IntegerField(min_value=1, max_value=LONGEST_MINUTES)


class PriceSerializer(TimedSerializer):
    price_per_kwh = _quantity("price_per_kwh", "In the portfolio's currency.", required=True)


class WeatherSerializer(TimedSerializer):
    temperature_c = _quantity("temperature_c", "Of the air.")
    wind_speed_m_s = _quantity("wind_speed_m_s", "At a height of 10 m.")
    cloud_cover = _quantity("cloud_cover", "A share of the sky.")
    relative_humidity = _quantity("relative_humidity", "A share.")
    irradiance_w_m2 = _quantity("irradiance_w_m2", "Global, on a horizontal plane.")


class ConditionViewSet(SeriesViewSet):
    queryset = Portfolio.objects.all()
    serializer_class: Any
    pagination_class = None
    read_roles = STAFF
    write_roles = OPERATORS
    looks_ahead = True

    def create(self, request: Request) -> Response:
        """Store one interval, or a list of up to 10,000. They replace what they overlap."""
        portfolio_id = self._portfolio_of(self.query(PortfolioQuerySerializer))
        rows = self.columns(self.serializer_class)
        values = {name: rows[name] for name in self._quantities()}
        start, minutes = rows.integers("start"), rows.integers("minutes")
        return Response(asdict(store_conditions(portfolio_id, start, minutes, values)))

    def list(self, request: Request) -> Response:
        """Means by the quarter hour; by default for the coming day."""
        query = self.query(ConditionQuerySerializer)
        portfolio_id, span = self._portfolio_of(query), self.quarters(query)
        series = {name: means(portfolio_id, name, span.split()) for name in self._quantities()}
        return Response(quarter_rows(span, series))

    def _quantities(self) -> tuple[str, ...]:
        return tuple(name for name in self.serializer_class._declared_fields if name in RANGES)

    def _portfolio_of(self, query: dict[str, Any]) -> int:
        named = {"pk": query["portfolio"]} if "portfolio" in query else {}
        found = self.get_queryset().filter(**named).values_list("pk", flat=True)[:2]
        if len(found) != 1:
            raise InputError("Name one of this token's portfolios by its id.", field="portfolio")
        return found[0]


def _documented(serializer: Any) -> Any:
    rows = serializer(many=True)
    return extend_schema_view(
        create=extend_schema(
            parameters=[PortfolioQuerySerializer], request=rows, responses={200: CountsSerializer}
        ),
        list=extend_schema(parameters=[ConditionQuerySerializer], responses=rows),
    )


@_documented(PriceSerializer)
class PriceViewSet(ConditionViewSet):
    serializer_class = PriceSerializer


@_documented(WeatherSerializer)
class WeatherViewSet(ConditionViewSet):
    serializer_class = WeatherSerializer
