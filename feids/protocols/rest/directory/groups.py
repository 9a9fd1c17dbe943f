"""Groups. Staff see all; a node sees its own, and looks after those that it administers."""

from typing import Any

from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import mixins
from rest_framework.decorators import action
from rest_framework.generics import get_object_or_404
from rest_framework.permissions import SAFE_METHODS
from rest_framework.request import Request
from rest_framework.response import Response

from feids.access.issuing import MACHINE_ROLES
from feids.access.roles import holds
from feids.directory.groups import delete_group, remove_member, save_group, set_member
from feids.directory.models import Group, Member
from feids.models.roles import ADMINS, STAFF
from feids.protocols.rest.directory.base import DirectoryViewSet
from feids.protocols.rest.directory.serializers import (
    DirectoryGroupSerializer,
    GroupMemberSerializer,
)
from timeseries.errors import InputError


class GroupViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, DirectoryViewSet):
    queryset = Group.objects.prefetch_related("members", "talks_to")
    serializer_class = DirectoryGroupSerializer
    read_roles = (*STAFF, *MACHINE_ROLES)
    write_roles = (*ADMINS, *MACHINE_ROLES)

    @property
    def is_node(self) -> bool:
        return holds(self.request.user, MACHINE_ROLES)

    def permitted(self, rows: QuerySet[Any]) -> QuerySet[Any]:
        if not self.is_node:
            return super().permitted(rows)
        own = Member.objects.filter(node__user=self.request.user.pk)
        if self.request.method not in SAFE_METHODS:
            own = own.filter(is_administrator=True)
        return rows.filter(pk__in=own.values("group"))

    def leave_to_admins(self, is_reserved: bool = True) -> None:
        if is_reserved and self.is_node:
            raise PermissionDenied(
                "A group's administrator may only describe it, and add or remove plain members."
            )

    def create(self, request: Request) -> Response:
        """Add a group."""
        self.leave_to_admins()
        return Response(self.saved(Group(), self.validated(self.serializer_class)), 201)

    def partial_update(self, request: Request, pk: Any) -> Response:
        """Change its name, its description, or the groups that it talks to."""
        group = self.get_object()
        given = self.validated(self.serializer_class, partial=True)
        self.leave_to_admins(bool(given.keys() - {"description"}))
        return Response(self.saved(group, given))

    def destroy(self, request: Request, pk: Any) -> Response:
        """Delete the group, with its memberships and links."""
        self.leave_to_admins()
        delete_group(self.get_object(), self.author)
        return Response(status=204)

    @extend_schema(request=GroupMemberSerializer, responses=GroupMemberSerializer)
    @action(detail=True, methods=["post"])
    def members(self, request: Request, pk: Any) -> Response:
        """Make a node a member or an administrator."""
        group, given = self.get_object(), self.validated(GroupMemberSerializer)
        node = group.portfolio.directory_nodes.filter(pk=given["node_id"]).first()
        if node is None:
            raise InputError("The group's portfolio has no such node.", field="node")
        is_one_now = group.members.filter(node=node, is_administrator=True).exists()
        self.leave_to_admins(given["is_administrator"] or is_one_now)
        set_member(group, node, self.author, is_administrator=given["is_administrator"])
        return Response(GroupMemberSerializer(given).data)

    @extend_schema(parameters=[OpenApiParameter("node", str, "path")], responses={204: None})
    @action(detail=True, methods=["delete"], url_path="members/(?P<node>[^/]+)")
    def member(self, request: Request, pk: Any, node: str) -> Response:
        """Take a node out of the group."""
        member = get_object_or_404(self.get_object().members.all(), node=node)
        self.leave_to_admins(member.is_administrator)
        remove_member(member, self.author)
        return Response(status=204)

    def saved(self, group: Group, given: dict[str, Any]) -> Any:
        talks_to = given.pop("talks_to", None)
        for name, value in given.items():
            setattr(group, name, value)
        return self.get_serializer(save_group(group, self.author, talks_to)).data
