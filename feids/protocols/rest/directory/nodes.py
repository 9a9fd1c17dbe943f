"""Nodes and their certificates, as staff see them."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import mixins
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from feids.access.people import Holding, find_target
from feids.directory.certificates import import_certificate, issue_certificate, revoke_certificate
from feids.directory.filters import CertificateFilter, NodeFilter
from feids.directory.jwts import grant_jwt, revoke_jwts
from feids.directory.models import Certificate, Node
from feids.directory.nodes import add_node, rename_node, revoke_node
from feids.models.roles import ADMINS, STAFF, Role
from feids.protocols.rest.directory import serializers
from feids.protocols.rest.directory.base import DirectoryViewSet, jwt_answer
from timeseries.errors import InputError


class NodeViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, DirectoryViewSet):
    queryset = Node.objects.select_related("site__customer", "portfolio", "user").prefetch_related(
        "groups"
    )
    serializer_class = serializers.DirectoryNodeSerializer
    filterset_class = NodeFilter
    read_roles = STAFF
    write_roles = ADMINS

    @extend_schema(
        request=serializers.NewNodeSerializer, responses={201: serializers.DirectoryNodeSerializer}
    )
    def create(self, request: Request) -> Response:
        """Add a node. It has no credential yet."""
        given = self.validated(serializers.NewNodeSerializer)
        role = Role(given["role"])
        holding = Holding(role, find_target(given["portfolio"], role, given["over"]))
        node = add_node(holding, self.author, given["name"])
        return Response(self.get_serializer(node).data, 201)

    def partial_update(self, request: Request, pk: Any) -> Response:
        """Rename the node."""
        node = self.get_object()
        given = self.validated(self.serializer_class, partial=True)
        rename_node(node, given.get("name", node.name), self.author)
        return Response(self.get_serializer(node).data)

    def destroy(self, request: Request, pk: Any) -> Response:
        """Revoke the node for good, with its credentials and memberships."""
        revoke_node(self.get_object(), self.author)
        return Response(status=204)

    @extend_schema(responses=serializers.DirectoryPeerSerializer(many=True), filters=False)
    @action(detail=True)
    def peers(self, request: Request, pk: Any) -> Response:
        """The nodes that it may talk to."""
        return self.peers_page(self.get_object())

    @extend_schema(
        request=serializers.JwtTermsSerializer, responses={201: serializers.JwtSerializer}
    )
    @action(detail=True, methods=["post"])
    def jwts(self, request: Request, pk: Any) -> Response:
        """Issue a short-lived JWT that acts as the node."""
        node, terms = self.get_object(), self.validated(serializers.JwtTermsSerializer)
        return jwt_answer(*grant_jwt(node, terms["minutes"], self.author))

    @extend_schema(responses={204: None})
    @jwts.mapping.delete
    def revoke_jwts(self, request: Request, pk: Any) -> Response:
        """End all of the node's JWTs."""
        revoke_jwts(self.get_object(), self.author)
        return Response(status=204)


class CertificateViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, DirectoryViewSet):
    """Client certificates, the soonest to expire first."""

    queryset = Certificate.objects.select_related(
        "node__site__customer", "node__portfolio", "node__user"
    )
    serializer_class = serializers.NodeCertificateSerializer
    filterset_class = CertificateFilter
    read_roles = STAFF
    write_roles = ADMINS

    @extend_schema(
        request=serializers.NewCertificateSerializer,
        responses={201: serializers.NodeCertificateSerializer},
    )
    def create(self, request: Request) -> Response:
        """Issue a certificate from a signing request, or import one."""
        given = self.validated(serializers.NewCertificateSerializer)
        node = self.permitted(Node.objects.filter(pk=given["node"])).first()
        if node is None:
            raise InputError("There is no such node.", field="node")
        if "certificate" in given:
            row = import_certificate(node, given["certificate"], self.author)
        else:
            row = issue_certificate(node, given["signing_request"], self.author, given["days"])
        return Response(self.get_serializer(row).data, 201)

    def destroy(self, request: Request, pk: Any) -> Response:
        """Revoke the certificate. It stays on file."""
        revoke_certificate(self.get_object(), self.author)
        return Response(status=204)
