from typing import Any

from django.db.models import Prefetch
from rest_framework.response import Response

from feids.directory.groups import peers_of
from feids.directory.models import Certificate, Jwt, Node
from feids.protocols.rest.directory.serializers import DirectoryPeerSerializer
from feids.protocols.rest.views import RoleViewSet


class DirectoryViewSet(RoleViewSet):
    def peers_page(self, node: Node) -> Response:
        valid: Any = Prefetch("certificates", Certificate.objects.valid(), "valid_certificates")
        page = self.paginate_queryset(peers_of(node).order_by("pk").prefetch_related(valid))
        return self.get_paginated_response(DirectoryPeerSerializer(page, many=True).data)


def shown_once(secrets: Any) -> Response:
    return Response(secrets, 201, headers={"Cache-Control": "no-store"})


def jwt_answer(text: str, row: Jwt) -> Response:
    return shown_once({"token": text, "expires_at": row.expires_at})
