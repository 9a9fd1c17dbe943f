from base64 import b64encode
from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from feids.access.rules import permitted
from feids.communities import operations
from feids.communities.models import Community, CommunityMember
from feids.directory.models import Group
from feids.models.roles import OPERATORS, STAFF
from feids.protocols.rest.fields import MomentField, NumberField
from feids.protocols.rest.views import RoleViewSet
from timeseries import clock


class OwnGroupField(serializers.PrimaryKeyRelatedField):
    def get_queryset(self) -> Any:
        return permitted(self.context["request"].user, Group.objects.all(), OPERATORS)


class CommunitySerializer(serializers.ModelSerializer):
    group = OwnGroupField(
        pk_field=serializers.IntegerField(min_value=1, max_value=2**63 - 1),
        help_text="Its group in the node directory, which cannot be changed.",
    )
    name = serializers.CharField(source="group.name", read_only=True)
    signed_cap = serializers.SerializerMethodField(help_text="What an agent's `cap_file` holds.")

    class Meta:
        model = Community
        fields = ["id", "group", "name", "silent_percent", "valid_hours", "signed_cap"]

    def validate_group(self, group: Group) -> Group:
        if isinstance(self.instance, Community) and group != self.instance.group:
            raise serializers.ValidationError("A community keeps its group.")
        return group

    def get_signed_cap(self, community: Community) -> str:
        return b64encode(community.signed_cap).decode()


class CapSerializer(serializers.Serializer):
    start = MomentField()
    end = MomentField()
    power_kw = NumberField(allow_null=True, help_text="Negative to export; null lifts the cap.")


class CommunityMemberSerializer(serializers.ModelSerializer):
    site = serializers.CharField(source="site.reference", read_only=True)
    priority = serializers.ChoiceField(CommunityMember.Priority.choices)

    class Meta:
        model = CommunityMember
        fields = "__all__"
        read_only_fields = ["community"]


class OperatorViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, RoleViewSet):
    read_roles, write_roles = STAFF, OPERATORS

    def edited(self) -> Any:
        """The row with the request's changes, not yet saved."""
        row = self.get_object()
        for name, value in self.validated(
            self.serializer_class, instance=row, partial=True
        ).items():
            setattr(row, name, value)
        return row


class CommunityViewSet(mixins.DestroyModelMixin, OperatorViewSet):
    """Groups of sites that hold one power cap among themselves."""

    queryset = Community.objects.select_related("group")
    serializer_class = CommunitySerializer

    def create(self, request: Request) -> Response:
        community = Community(**self.validated(CommunitySerializer))
        saved = operations.save_community(community, self.author)
        return Response(self.get_serializer(saved).data, 201)

    def partial_update(self, request: Request, pk: Any) -> Response:
        saved = operations.save_community(self.edited(), self.author)
        return Response(self.get_serializer(saved).data)

    def perform_destroy(self, instance: Community) -> None:
        operations.dissolve(instance, self.author)

    @extend_schema(responses=CapSerializer(many=True))
    @action(detail=True)
    def caps(self, request: Request, pk: Any) -> Response:
        """The schedule from now on."""
        page = self.paginate_queryset(self.get_object().periods.filter(end__gt=clock.now()))
        return self.get_paginated_response(CapSerializer(page, many=True).data)

    @extend_schema(request=CapSerializer(many=True))
    @caps.mapping.post
    def set_caps(self, request: Request, pk: Any) -> Response:
        """Each period replaces what was set for its time; all are taken, or none."""
        community, limit = self.get_object(), operations.MAX_PERIODS_AT_ONCE
        periods = self.validated(CapSerializer, many=True, allow_empty=False, max_length=limit)
        orders = [operations.CapOrder(**period) for period in periods]
        saved = operations.set_caps(community, orders, self.author)
        return Response(self.get_serializer(saved).data)


class CommunityMemberViewSet(OperatorViewSet):
    """Each site's terms, and its agent's latest report. The group decides who is a member."""

    queryset = CommunityMember.objects.select_related("site")
    serializer_class = CommunityMemberSerializer
    filterset_fields = ["community"]

    def partial_update(self, request: Request, pk: Any) -> Response:
        operations.save_member(member := self.edited(), self.author)
        return Response(self.get_serializer(member).data)
