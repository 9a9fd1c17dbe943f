from typing import Any

from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework.exceptions import AuthenticationFailed
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.viewsets import ViewSet

from aggregator.protocols.peers.border import admit, find_peer
from feids.directory.headers import authorization_in

BY_TOKEN: Any = [{"token": []}]


class NegotiationViewSet(ViewSet):
    """A peer is no user, so its token is looked up here."""

    authentication_classes = ()
    permission_classes = ()
    max_body_bytes = 16 * 1024

    def get_authenticate_header(self, request: Request) -> str:
        return "Bearer"

    @extend_schema(request=OpenApiTypes.OBJECT, responses={202: None}, auth=BY_TOKEN)
    def create(self, request: Request, **_: Any) -> Response:
        """Take one negotiation message from a peer installation, with the peer's token."""
        token = authorization_in(request._request).bearer
        peer = find_peer(token) if token else None
        if peer is None:
            raise AuthenticationFailed("This is no peer's token.")
        admit(peer, request.data)
        return Response(status=202)
