"""What a node can do for itself."""

from typing import Any

from django.core.exceptions import PermissionDenied
from django.db import transaction
from drf_spectacular.utils import extend_schema
from rest_framework.request import Request
from rest_framework.response import Response

from feids.access.issuing import MACHINE_ROLES
from feids.directory.enrolment import issue_credentials
from feids.directory.jwts import issue_jwt
from feids.directory.models import Certificate, Jwt, Node
from feids.directory.nodes import lock_active, node_of
from feids.models import Token
from feids.protocols.rest.directory import serializers
from feids.protocols.rest.directory.base import DirectoryViewSet, jwt_answer, shown_once


class OwnNodeViewSet(DirectoryViewSet):
    queryset = Node.objects.none()
    serializer_class = serializers.DirectoryNodeSerializer
    read_roles = write_roles = MACHINE_ROLES

    @property
    def node(self) -> Node:
        if node := node_of(self.request.user):
            return node
        raise PermissionDenied("This token belongs to no node of the directory.")

    @property
    def credential(self) -> Token | Certificate | Jwt:
        caller: Any = self.request.auth
        return getattr(caller, "credential", caller)

    def lasting_credential(self) -> Token | Certificate:
        """A stolen JWT must not be able to prolong itself."""
        if isinstance(credential := self.credential, Jwt):
            raise PermissionDenied("This takes the node's certificate or token, not a JWT.")
        return credential

    def retrieve(self, request: Request) -> Response:
        """The calling node."""
        return Response(self.get_serializer(self.node).data)

    @extend_schema(responses=serializers.DirectoryPeerSerializer(many=True))
    def list(self, request: Request) -> Response:
        """The nodes that the caller may talk to."""
        return self.peers_page(self.node)

    @extend_schema(
        request=serializers.JwtTermsSerializer, responses={201: serializers.JwtSerializer}
    )
    def log_in(self, request: Request) -> Response:
        """Trade the node's certificate or token for a short-lived JWT."""
        node, shown = self.node, self.lasting_credential()
        minutes = self.validated(serializers.JwtTermsSerializer)["minutes"]
        if isinstance(shown, Token):
            return jwt_answer(*issue_jwt(node, minutes, token=shown))
        return jwt_answer(*issue_jwt(node, minutes, certificate=shown))

    @extend_schema(responses={204: None})
    def log_out(self, request: Request) -> Response:
        """End the JWT that is shown; with a certificate or token, all of the node's JWTs."""
        jwts, shown = self.node.jwts.all(), self.credential
        (jwts.filter(pk=shown.pk) if isinstance(shown, Jwt) else jwts).delete()
        return Response(status=204)

    @extend_schema(
        request=serializers.SigningRequestSerializer,
        responses={201: serializers.CredentialsSerializer},
    )
    @transaction.atomic
    def renew(self, request: Request) -> Response:
        """Get a new certificate and token. The old ones hold until they expire."""
        node, shown = self.node, self.lasting_credential()
        signing_request = self.validated(serializers.SigningRequestSerializer)["signing_request"]
        # A gateway that is being replaced must not slip a renewal past its revocation.
        lock_active(node)
        shown.refresh_from_db()
        if shown.revoked_at:
            raise PermissionDenied("The credential has been revoked.")
        credentials = issue_credentials(node, signing_request, self.author)
        return shown_once(serializers.CredentialsSerializer(credentials).data)
