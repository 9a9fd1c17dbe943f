from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.exceptions import NotFound, PermissionDenied
from rest_framework.request import Request
from rest_framework.response import Response

from feids.communities.briefings import brief, member_of
from feids.communities.models import CommunityMember
from feids.directory.models import Node
from feids.directory.nodes import node_of
from feids.models.roles import Role
from feids.protocols.rest.fields import NumberField
from feids.protocols.rest.views import RoleViewSet
from site_agent.community.addresses import format_address, parse_address
from site_agent.community.briefing import NO_COMMUNITY, Briefing
from site_agent.community.peer import MAX_DEGREE
from site_agent.community.signing import Fault
from site_agent.community.wire import LARGEST_FIGURE
from timeseries import clock
from timeseries.errors import InputError

LARGEST_COUNT = 2**63 - 1


class CommunityReportSerializer(serializers.Serializer):
    address = serializers.CharField(max_length=64, help_text="Where peers reach it: IP:PORT.")
    neighbours = serializers.ListField(child=serializers.UUIDField(), max_length=2 * MAX_DEGREE)
    cap_version = serializers.IntegerField(min_value=0, max_value=LARGEST_COUNT)
    estimated_nodes = serializers.IntegerField(min_value=1, max_value=2**31 - 1, allow_null=True)
    estimated_total_kw = NumberField(
        min_value=-LARGEST_FIGURE, max_value=LARGEST_FIGURE, allow_null=True
    )
    demand_kw = NumberField(help_text="The site's own, without the ceiling.")
    ceiling_kw = NumberField(min_value=-LARGEST_FIGURE, max_value=LARGEST_FIGURE, allow_null=True)
    dropped = serializers.DictField(
        child=serializers.IntegerField(min_value=0, max_value=LARGEST_COUNT),
        help_text="Datagrams since it started, by their fault.",
    )

    def validate_address(self, text: str) -> str:
        try:
            return format_address(parse_address(text))
        except InputError as error:
            raise serializers.ValidationError(str(error)) from None

    def validate_neighbours(self, nodes: list[Any]) -> list[str]:
        return sorted(map(str, set(nodes)))

    def validate_dropped(self, counts: dict[str, int]) -> dict[str, int]:
        if counts.keys() - set(Fault):
            raise serializers.ValidationError(f"The faults are: {', '.join(Fault)}.")
        return counts


class AgentViewSet(RoleViewSet):
    queryset = CommunityMember.objects.none()
    read_roles = write_roles = (Role.GATEWAY,)

    @property
    def node(self) -> Node:
        if node := node_of(self.request.user):
            return node
        raise PermissionDenied("Only a node that is enrolled in the directory can take part.")

    @extend_schema(responses=Briefing)
    def briefing(self, request: Request) -> Response:
        """The calling node's signed cap and passes, its terms, and some members to join through."""
        if briefing := brief(self.node):
            return Response(briefing.model_dump(mode="json"))
        raise NotFound(NO_COMMUNITY)

    @extend_schema(request=CommunityReportSerializer, responses={204: None})
    def report(self, request: Request) -> Response:
        """Replace the calling node's report."""
        member = member_of(self.node)
        if member is None:
            raise NotFound(NO_COMMUNITY)
        report = self.validated(CommunityReportSerializer)
        CommunityMember.objects.filter(pk=member.pk).update(reported_at=clock.now(), **report)
        return Response(status=204)
