from typing import Any

from django.db.models import QuerySet
from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from feids.access.roles import holds
from feids.models import Setpoint
from feids.models.roles import STAFF, Role
from feids.protocols.rest.fields import MomentField, StepsField
from feids.protocols.rest.views import RoleViewSet
from feids.setpoints.distribution import answer_setpoint, mark_fetched
from timeseries import clock


class AssetSetpointSerializer(serializers.Serializer):
    asset = serializers.CharField(help_text="Its reference.")
    change = StepsField()


class SetpointSerializer(serializers.ModelSerializer):
    site = serializers.CharField(source="site.reference")
    event = serializers.UUIDField(source="event_id")
    change = StepsField(help_text="Against the site's usual load; negative reduces.")
    level = StepsField(help_text="For an absolute setpoint, the power to hold at the meter.")
    assets = serializers.SerializerMethodField(help_text="The cheapest way to make the change.")
    currency = serializers.CharField(source="site.portfolio.currency")

    class Meta:
        model = Setpoint
        fields = [
            "id",
            "site",
            "event",
            "modification",
            "start",
            "end",
            "change",
            "level",
            "assets",
            "rebound_not_before",
            "reward",
            "currency",
            "opt",
            "cancelled_at",
        ]

    @extend_schema_field(AssetSetpointSerializer(many=True))
    def get_assets(self, setpoint: Setpoint) -> list[dict[str, Any]]:
        return [
            {"asset": asset.reference, "change": setpoint.assets[str(asset.pk)]}
            for asset in setpoint.site.assets.all()
            if str(asset.pk) in setpoint.assets
        ]


class SetpointQuerySerializer(serializers.Serializer):
    ending_after = MomentField(required=False, help_text="The default is now.")


class OptSerializer(serializers.Serializer):
    opt = serializers.ChoiceField(Setpoint.Opt.choices)


class SetpointViewSet(mixins.RetrieveModelMixin, RoleViewSet):
    """What the caller's sites are asked to do. A cancelled setpoint stays listed until its end."""

    queryset = Setpoint.objects.select_related("site__portfolio").prefetch_related("site__assets")
    serializer_class = SetpointSerializer
    read_roles = (*STAFF, Role.GATEWAY, Role.CUSTOMER)
    write_roles = (Role.GATEWAY, Role.CUSTOMER)

    @extend_schema(parameters=[SetpointQuerySerializer])
    def list(self, request: Request) -> Response:
        query = SetpointQuerySerializer(data=request.query_params)
        query.is_valid(raise_exception=True)
        after = query.validated_data.get("ending_after") or clock.now()
        current: QuerySet[Setpoint] = self.get_queryset().filter(end__gt=after)
        page = self.paginate_queryset(current) or []
        if holds(request.user, (Role.GATEWAY,)):
            mark_fetched(page)
        return self.get_paginated_response(self.get_serializer(page, many=True).data)

    @extend_schema(request=OptSerializer)
    @action(detail=True, methods=["post"])
    def opt(self, request: Request, pk: Any) -> Response:
        """Opt in or out. Opting out is final."""
        key, opt = self.get_object().pk, self.validated(OptSerializer)["opt"]
        customer = self.author if holds(request.user, (Role.CUSTOMER,)) else None
        setpoint = answer_setpoint(key, opt, customer)
        return Response(self.get_serializer(setpoint).data)
