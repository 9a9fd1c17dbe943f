from datetime import datetime

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from aggregator.models import CongestionPoint
from aggregator.protocols.rest.points import find_point
from feids.models.roles import OPERATORS, Role
from feids.protocols.rest.fields import MomentField, NumberField
from feids.protocols.rest.views import RoleViewSet
from grid.models import LoadForecast
from grid.store import store_forecasts
from timeseries.errors import InputError
from timeseries.intervals import QUARTER_HOUR, floor_time

MAX_INTERVALS = 1000


class ForecastIntervalSerializer(serializers.Serializer):
    start = MomentField(help_text="Of a quarter of an hour.")
    load_factor = NumberField(default=1, min_value=0, max_value=100)
    generation_factor = NumberField(default=1, min_value=0, max_value=100)
    bus_load_kw = serializers.DictField(child=NumberField(), default=dict)

    def validate_start(self, start: datetime) -> datetime:
        if start != floor_time(start, QUARTER_HOUR):
            raise serializers.ValidationError("Give the start of a quarter of an hour.")
        return start


class LoadForecastSerializer(serializers.Serializer):
    congestion_point = serializers.CharField(max_length=100)
    intervals = serializers.ListField(child=ForecastIntervalSerializer(), max_length=MAX_INTERVALS)


class LoadForecastViewSet(RoleViewSet):
    queryset = CongestionPoint.objects.all()
    write_roles = (*OPERATORS, Role.DSO)
    max_body_bytes = 8 * 1024 * 1024

    @extend_schema(request=LoadForecastSerializer, responses={204: None})
    def create(self, request: Request) -> Response:
        """Say what loads to expect on a congestion point's network, against those in its file."""
        fields = self.validated(LoadForecastSerializer)
        network = find_point(self.get_queryset(), fields["congestion_point"]).network
        if network is None:
            raise InputError("This point is not in a network.", field="congestion_point")
        buses = {str(bus.index) for bus in network.current_version().model.buses}
        for index, interval in enumerate(fields["intervals"]):
            if unknown := interval["bus_load_kw"].keys() - buses:
                field = f"intervals[{index}].bus_load_kw"
                raise InputError(f"The network has no bus {min(unknown)[:20]!r}.", field=field)
        store_forecasts([LoadForecast(network=network, **row) for row in fields["intervals"]])
        return Response(status=204)
