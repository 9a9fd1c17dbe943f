"""A site agent's own routes: it reports its plan, and fetches prices and weather to plan with."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from feids.models import Site
from feids.models.roles import STAFF, Role
from feids.protocols.agent_status.models import AgentStatus, AssetKind, Fault
from feids.protocols.rest.fields import MomentField, NumberField
from feids.protocols.rest.series import SeriesViewSet, quarter_rows, site_field
from feids.readings.conditions import means
from timeseries import clock
from timeseries.intervals import DAY, QUARTER_HOUR, Interval, floor_time

MAX_STEPS = 192
MAX_ASSETS = 100
CONDITIONS = ("price_per_kwh", "temperature_c", "irradiance_w_m2")
CONDITIONS_AHEAD = 2 * DAY


def _series(help_text: str = "") -> serializers.ListField:
    return serializers.ListField(
        child=NumberField(), min_length=1, max_length=MAX_STEPS, help_text=help_text or None
    )


class AgentVectorSerializer(serializers.Serializer):
    vector = serializers.RegexField(r"^(ele|dh)\Z", help_text="Electricity, or district heat.")
    baseline_kw = _series("With what is activated.")
    allocated_kw = _series("What is activated.")
    down_kw = _series()
    up_kw = _series()
    down_capacity_kwh = _series()
    up_capacity_kwh = _series()


class AgentAssetSerializer(serializers.Serializer):
    id = serializers.CharField(max_length=100)
    kind = serializers.ChoiceField(AssetKind.choices)
    fault = serializers.ChoiceField(Fault.choices, allow_blank=True)
    level = NumberField(allow_null=True, help_text="Measured: °C, or for a battery or EV, kWh.")
    setpoints = _series()
    power_kw = _series("Electricity and district heat together.")
    levels = _series("Planned, at the end of each step.")
    lowest = _series("The comfort limits of the level.")
    highest = _series()


class AgentStatusSerializer(serializers.Serializer):
    site = site_field()
    received_at = MomentField(read_only=True)
    operation = serializers.ChoiceField(AgentStatus.Operation.choices)
    is_simulated = serializers.BooleanField()
    ceiling_kw = NumberField(allow_null=True)
    bad_messages = serializers.IntegerField(min_value=0, max_value=2**31 - 1)
    start = MomentField(help_text="Of the first step.")
    minutes = serializers.ChoiceField([15, 30, 60])
    vectors = serializers.ListField(child=AgentVectorSerializer(), min_length=1, max_length=2)
    assets = serializers.ListField(child=AgentAssetSerializer(), max_length=MAX_ASSETS)

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        parts = (value for part in (*attrs["vectors"], *attrs["assets"]) for value in part.values())
        if len({len(part) for part in parts if isinstance(part, list)}) > 1:
            raise serializers.ValidationError("Every series must have the same number of steps.")
        return attrs


class AgentQuerySerializer(serializers.Serializer):
    site = site_field()


class AgentConditionSerializer(serializers.Serializer):
    start = MomentField()
    minutes = serializers.IntegerField()
    price_per_kwh = NumberField(allow_null=True)
    temperature_c = NumberField(allow_null=True)
    irradiance_w_m2 = NumberField(allow_null=True)


class AgentStatusViewSet(SeriesViewSet):
    queryset = AgentStatus.objects.all()
    serializer_class = AgentStatusSerializer
    pagination_class = None
    read_roles = (*STAFF, Role.GATEWAY, Role.CUSTOMER)
    write_roles = (Role.GATEWAY,)

    @extend_schema(responses={200: AgentStatusSerializer})
    def create(self, request: Request) -> Response:
        """Replace a site's status."""
        report = self.validated(AgentStatusSerializer)
        site_id = self.site_of({"site": report.pop("site", "")})
        report["received_at"] = clock.now()
        status, _ = AgentStatus.objects.update_or_create(report, site_id=site_id)
        return Response(_shown(status))

    @extend_schema(parameters=[AgentQuerySerializer], responses=AgentStatusSerializer(many=True))
    def list(self, request: Request) -> Response:
        """The latest status of one site's agent; the list is empty if it has never reported."""
        site_id = self.site_of(self.query(AgentQuerySerializer))
        return Response([_shown(status) for status in self.get_queryset().filter(site=site_id)])


def _shown(status: AgentStatus) -> dict[str, Any]:
    return AgentStatusSerializer(vars(status) | {"site": status.site.reference}).data


class AgentConditionViewSet(SeriesViewSet):
    queryset = Site.objects.all()
    pagination_class = None
    read_roles = (*STAFF, Role.GATEWAY)
    write_roles = ()

    @extend_schema(parameters=[AgentQuerySerializer], responses=AgentConditionSerializer(many=True))
    def list(self, request: Request) -> Response:
        """The prices and weather of a site's portfolio, by the quarter hour for two days."""
        site = Site.objects.get(pk=self.site_of(self.query(AgentQuerySerializer)))
        start = floor_time(clock.now(), QUARTER_HOUR)
        span = Interval(start, start + CONDITIONS_AHEAD)
        series = {name: means(site.portfolio_id, name, span.split()) for name in CONDITIONS}
        return Response(quarter_rows(span, series))


router = SimpleRouter()
router.register("agent-status", AgentStatusViewSet, basename="agent-status")
router.register("agent-conditions", AgentConditionViewSet, basename="agent-condition")
urlpatterns = router.urls
