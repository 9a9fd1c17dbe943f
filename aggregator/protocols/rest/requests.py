from collections.abc import Mapping
from typing import Any

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from aggregator.events.amendments import amend_request
from aggregator.events.requests import Ask, accept_request, cancel_request, check_window
from aggregator.models import Amendment, CongestionPoint, Event, Settlement
from aggregator.protocols.rest.points import find_point
from feids.fields import validate_reference
from feids.models.roles import STAFF, Role
from feids.protocols.rest.fields import MomentField, NumberField, StepsField
from feids.protocols.rest.linked_data import LinkedData, address_of
from feids.protocols.rest.views import RoleViewSet
from timeseries.errors import InputError
from timeseries.intervals import Interval
from timeseries.schedule import Schedule

VOLUME_FIELDS = ("power_kw", "profile_kw", "limit_kw")


class AmendmentSerializer(serializers.Serializer):
    """Give one of `power_kw`, `profile_kw` and `limit_kw`."""

    congestion_point = serializers.CharField(max_length=100)
    start = MomentField()
    end = MomentField()
    power_kw = NumberField(required=False, help_text="The change; negative reduces.")
    profile_kw = serializers.ListField(
        child=NumberField(),
        required=False,
        max_length=100,
        help_text="The change in each quarter of an hour that the window touches.",
    )
    limit_kw = NumberField(
        required=False, help_text="The most that may flow at the point; negative limits feed-in."
    )


class SubmissionSerializer(AmendmentSerializer):
    reference = serializers.CharField(
        max_length=100, validators=[validate_reference], help_text="The DSO's own id."
    )


class DsoSettlementSerializer(serializers.ModelSerializer):
    amount = serializers.DecimalField(14, 2, source="revenue", help_text="Net of penalties.")

    class Meta:
        model = Settlement
        fields = [
            "settled_at",
            "is_final",
            "ordered_kwh",
            "delivered_kwh",
            "amount",
            "currency",
            "loading_after_percent",
        ]


class AskedSerializer(serializers.ModelSerializer):
    congestion_point = serializers.CharField(source="point.reference")
    power_kw = serializers.SerializerMethodField()
    profile_kw = serializers.SerializerMethodField()
    limit_kw = serializers.SerializerMethodField()

    def get_power_kw(self, event: Event | Amendment) -> float | None:
        return _volume_of(event).get("power_kw")

    def get_profile_kw(self, event: Event | Amendment) -> list[float] | None:
        return _volume_of(event).get("profile_kw")

    def get_limit_kw(self, event: Event | Amendment) -> float | None:
        return _volume_of(event).get("limit_kw")


class PendingAmendmentSerializer(AskedSerializer):
    start = serializers.DateTimeField()
    end = serializers.DateTimeField()
    status = serializers.CharField(help_text="`awaiting_approval` or `refused`.")
    reason = serializers.CharField()

    class Meta:
        model = Amendment
        fields = ["congestion_point", "start", "end", *VOLUME_FIELDS, "status", "reason"]


class CongestionRequestSerializer(AskedSerializer):
    amendment = PendingAmendmentSerializer(
        allow_null=True, help_text="One that needed an operator, and has not been adopted."
    )
    ordered = StepsField(help_text="The change that the aggregator is bound to.")
    expected_shortfall = StepsField(help_text="The part of it that no site could be found for.")
    grid_checked = serializers.SerializerMethodField()
    loading_before_percent = serializers.SerializerMethodField()
    settlement = DsoSettlementSerializer(allow_null=True)

    class Meta:
        model = Event
        fields = [
            "id",
            "reference",
            "revision",
            "congestion_point",
            "start",
            "end",
            *VOLUME_FIELDS,
            "status",
            "reason",
            "offered_kw",
            "amendment",
            "ordered",
            "expected_shortfall",
            "grid_checked",
            "loading_before_percent",
            "settlement",
        ]

    def get_grid_checked(self, event: Event) -> bool | None:
        return event.plan.summary["grid_checked"] if event.plan else None

    def get_loading_before_percent(self, event: Event) -> float | None:
        return event.plan.summary["loading_before_percent"] if event.plan else None


class CongestionRequestViewSet(
    LinkedData, mixins.ListModelMixin, mixins.RetrieveModelMixin, RoleViewSet
):
    queryset = (
        Event.objects.exclude(dso=None)
        .select_related("point", "plan", "settlement", "amendment__point")
        .defer("plan__document", "plan__alternatives")
    )
    serializer_class = CongestionRequestSerializer
    filterset_fields = ["status", "reference"]
    read_roles = (*STAFF, Role.DSO)
    write_roles = (Role.DSO,)
    max_body_bytes = 16 * 1024
    linked_actions = ("list", "retrieve")

    def describe(self, item: Mapping[str, Any]) -> dict[str, Any]:
        address = address_of(self.request, "api:congestion-request-detail", item["id"])
        return {"@id": address, "@type": "Event"}

    @extend_schema(
        request=SubmissionSerializer,
        responses={201: CongestionRequestSerializer, 200: CongestionRequestSerializer},
    )
    def create(self, request: Request) -> Response:
        """Ask for flexibility. An identical repeat answers 200, and other content 409."""
        fields = self.validated(SubmissionSerializer)
        terms = _terms(self.permitted(CongestionPoint.objects.all()), fields)
        event, is_new = accept_request(fields["reference"], terms)
        return Response(self.get_serializer(event).data, 201 if is_new else 200)

    @extend_schema(request=AmendmentSerializer)
    def partial_update(self, request: Request, pk: Any) -> Response:
        """Amend a request that has not started. If that cannot be met, it stands: 409."""
        event, changes = self.get_object(), self.validated(AmendmentSerializer, partial=True)
        fields = {"congestion_point": event.point.reference, "start": event.start, "end": event.end}
        if not changes.keys() & set(VOLUME_FIELDS):
            fields |= _volume_of(event)
        terms = _terms(CongestionPoint.objects.filter(dso=event.dso_id), fields | changes)
        return Response(self.get_serializer(amend_request(event.pk, terms)).data)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def cancel(self, request: Request, pk: Any) -> Response:
        """Cancel. What was delivered until now is still settled."""
        return Response(self.get_serializer(cancel_request(self.get_object().pk)).data)

    @extend_schema(responses={200: CongestionRequestSerializer})
    def destroy(self, request: Request, pk: Any) -> Response:
        """The same as cancelling: the request stays on record."""
        return self.cancel(request, pk)


def _terms(points: QuerySet[CongestionPoint], fields: dict[str, Any]) -> Ask:
    point = find_point(points, fields["congestion_point"])
    intervals = check_window(Interval(fields["start"], fields["end"])).split()
    given = [name for name in VOLUME_FIELDS if name in fields]
    if len(given) != 1:
        raise InputError("Give one of power_kw, profile_kw and limit_kw.", field="power_kw")
    name = given[0]
    values_kw = fields[name] if name == "profile_kw" else [fields[name]] * len(intervals)
    if len(values_kw) != len(intervals):
        raise InputError(f"The window needs {len(intervals)} values.", field=name)
    requested = Schedule.of(intervals, values_kw)
    if name != "limit_kw" and not any(requested.power_kw):
        raise InputError("Ask for at least a watt.", field=name)
    if min(requested.power_kw) < 0 < max(requested.power_kw):
        raise InputError("Send reductions and increases as separate requests.", field=name)
    return Ask(point, requested, is_limit=name == "limit_kw")


def _volume_of(event: Event | Amendment) -> dict[str, Any]:
    values_kw = event.requested.power_kw
    if event.is_limit:
        return {"limit_kw": values_kw[0]}
    return {"power_kw": values_kw[0]} if len(set(values_kw)) == 1 else {"profile_kw": [*values_kw]}
