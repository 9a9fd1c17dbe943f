"""Statements, their lines with the workings behind them, and disputes."""

from decimal import Decimal
from typing import Any

import django_filters
from django.core.validators import RegexValidator
from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.routers import SimpleRouter

from aggregator.models import Dispute, SettlementLine
from aggregator.models.settlement import MAX_DISPUTE_CHARACTERS
from aggregator.settlement.disputes import decide_dispute, open_dispute
from aggregator.settlement.payments import FIGURES
from aggregator.settlement.periods import MONTH, read_month
from aggregator.settlement.statements import PARTIES, READERS, monthly_totals
from feids.models.roles import OPERATORS
from feids.protocols.rest.views import RoleViewSet


class MonthField(serializers.CharField):
    def to_representation(self, value: Any) -> str:
        return f"{value:%Y-%m}"


class PartyFilter(django_filters.FilterSet):
    # Plain numbers: a choice among rows would tell which ids exist in other portfolios.
    customer = django_filters.NumberFilter("customer__id")
    dso = django_filters.NumberFilter("dso__id")
    month = django_filters.CharFilter(
        method=lambda lines, _, month: lines.filter(month=read_month(month)),
        validators=[RegexValidator(rf"^{MONTH}\Z", "Give the month like 2030-06.")],
        help_text="Like 2030-06, in the portfolio's time zone.",
    )


class LineFilter(PartyFilter):
    event = django_filters.UUIDFilter("settlement__event")


class StatementSerializer(serializers.Serializer):
    customer = serializers.IntegerField(allow_null=True)
    dso = serializers.IntegerField(allow_null=True)
    party = serializers.CharField()
    month = serializers.CharField(source="period")
    lines = serializers.IntegerField()
    delivered_kwh = serializers.DecimalField(20, 6, source="kwh")
    amount = serializers.DecimalField(18, 2, source="total")
    currency = serializers.CharField()


class LineSerializer(serializers.ModelSerializer):
    event = serializers.UUIDField(source="settlement.event_id")
    site = serializers.CharField(source="booking.site.reference", allow_null=True)
    currency = serializers.CharField(source="settlement.currency")
    is_final = serializers.BooleanField(source="settlement.is_final")
    ledger_entry = serializers.IntegerField(source="entry_seq")
    month = MonthField(help_text="Of its statement.")
    event_month = MonthField(source="settlement.event.month", help_text="Of its delivery.")

    class Meta:
        model = SettlementLine
        fields = [
            *("id", "kind", "posted_at", "event", "customer", "site", "dso"),
            *FIGURES,
            *("amount", "currency", "is_final", "baseline_error_kwh", "remarks", "ledger_entry"),
            *("month", "event_month", "award_offset", "settles_at"),
        ]


class LineWithWorkingsSerializer(LineSerializer):
    workings = serializers.JSONField(source="workings.document", allow_null=True)

    class Meta(LineSerializer.Meta):
        fields = [*LineSerializer.Meta.fields, "workings"]


class DisputeSerializer(serializers.ModelSerializer):
    class Meta:
        model = Dispute
        fields = "__all__"


class ObjectionSerializer(serializers.Serializer):
    reason = serializers.CharField(max_length=MAX_DISPUTE_CHARACTERS)


class DecisionSerializer(serializers.Serializer):
    uphold = serializers.BooleanField()
    award = serializers.DecimalField(
        9, 2, default=Decimal(0), help_text="In the claimant's favour."
    )
    answer = serializers.CharField(max_length=MAX_DISPUTE_CHARACTERS)


class StatementViewSet(mixins.ListModelMixin, RoleViewSet):
    """Each party's total for each month. The same filters on `statement-lines` give its lines."""

    queryset = SettlementLine.objects.all()
    serializer_class = StatementSerializer
    filterset_class = LineFilter
    read_roles = READERS

    def filter_queryset(self, lines: QuerySet[Any]) -> QuerySet[Any]:
        return monthly_totals(super().filter_queryset(lines))


class LineViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, RoleViewSet):
    queryset = SettlementLine.objects.select_related(
        "settlement__event__portfolio", "booking__site"
    )
    filterset_class = LineFilter
    read_roles = READERS
    write_roles = PARTIES
    max_body_bytes = 32 * 1024

    def get_serializer_class(self) -> type[LineSerializer]:
        return LineWithWorkingsSerializer if self.action == "retrieve" else LineSerializer

    @extend_schema(request=ObjectionSerializer, responses={201: DisputeSerializer})
    @action(detail=True, methods=["post"])
    def dispute(self, request: Request, pk: Any) -> Response:
        dispute = open_dispute(self.get_object(), self.validated(ObjectionSerializer)["reason"])
        return Response(DisputeSerializer(dispute).data, 201)


class DisputeViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, RoleViewSet):
    queryset = Dispute.objects.all()
    serializer_class = DisputeSerializer
    filterset_fields = ["status"]
    read_roles = READERS
    write_roles = OPERATORS
    max_body_bytes = 32 * 1024

    @extend_schema(request=DecisionSerializer)
    @action(detail=True, methods=["post"])
    def decide(self, request: Request, pk: Any) -> Response:
        dispute, fields = self.get_object(), self.validated(DecisionSerializer)
        dispute = decide_dispute(dispute.pk, **fields, operator_id=request.user.pk or 0)
        return Response(DisputeSerializer(dispute).data)


router = SimpleRouter()
router.register("statements", StatementViewSet, basename="statement")
router.register("statement-lines", LineViewSet, basename="statement-line")
router.register("disputes", DisputeViewSet, basename="dispute")
urlpatterns = router.urls
