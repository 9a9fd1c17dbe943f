"""The specification's routes, scopes and errors."""

from typing import Any

from django.urls import path
from django.views.decorators.csrf import csrf_exempt
from rest_framework.authentication import BaseAuthentication
from rest_framework.exceptions import (
    AuthenticationFailed,
    NotAuthenticated,
    NotFound,
    PermissionDenied,
)
from rest_framework.permissions import SAFE_METHODS
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from feids.directory.headers import RefusedError
from feids.models.roles import OPERATORS, STAFF, Role
from feids.protocols.openadr.v3 import finding, keeping, wire
from feids.protocols.openadr.v3.clients import Client
from feids.protocols.openadr.v3.models import ObjectKind
from feids.protocols.openadr.v3.oauth import (
    AuthServer,
    IssueAccessToken,
    NoClientError,
    authenticate,
    public_address,
)

# What a VEN needs to read each kind, and what anyone needs to write it.
SCOPES = {
    ObjectKind.PROGRAM: ("read_targets", "write_programs"),
    ObjectKind.EVENT: ("read_targets", "write_events"),
    ObjectKind.REPORT: ("read_ven_objects", "write_reports"),
    ObjectKind.SUBSCRIPTION: ("read_ven_objects", "write_subscriptions"),
    ObjectKind.VEN: ("read_ven_objects", "write_vens"),
    ObjectKind.RESOURCE: ("read_ven_objects", "write_vens"),
}
LISTS = ("targets", "objects")


class ClientAuthentication(BaseAuthentication):
    def authenticate(self, request: Request) -> tuple[Any, Client] | None:
        try:
            client = authenticate(request._request)
        except RefusedError as refusal:
            raise AuthenticationFailed(str(refusal)) from None
        except NoClientError as refusal:
            raise PermissionDenied(str(refusal)) from None
        return (client.caller.user, client) if client else None

    def authenticate_header(self, request: Request) -> str:
        return "Bearer"


class ClientView(APIView):
    authentication_classes = [ClientAuthentication]
    # The OpenADR Alliance publishes this API's schema, so it stays out of ours.
    schema = None
    read_roles = (*STAFF, Role.GATEWAY)
    write_roles = (*OPERATORS, Role.GATEWAY)
    kind: Any = None
    client: Client

    def check_permissions(self, request: Request) -> None:
        if not isinstance(request.auth, Client):
            raise NotAuthenticated
        self.client = request.auth
        if self.kind:
            read, write = SCOPES[self.kind]
            enough = (read, "read_all") if request.method in SAFE_METHODS else (write,)
            if self.client.scopes.isdisjoint(enough):
                raise PermissionDenied(f"This needs the scope {' or '.join(enough)}.")
        self.client.note_contact()

    def handle_exception(self, exc: Exception) -> Response:
        response = super().handle_exception(exc)
        response.data["instance"] = public_address(self.request, self.request.get_full_path())
        response.content_type = "application/json"
        return response


class Collection(ClientView):
    max_body_bytes = 1024 * 1024

    def get(self, request: Request) -> Response:
        sent = request.query_params
        fields = {name: sent.getlist(name) if name in LISTS else sent[name] for name in sent}
        return Response(finding.search(self.client, self.kind, wire.read(wire.Query, fields)))

    def post(self, request: Request) -> Response:
        return Response(keeping.create(self.client, self.kind, request.body).to_json(), 201)


class Item(ClientView):
    max_body_bytes = Collection.max_body_bytes

    def get(self, request: Request, key: str) -> Response:
        return Response(finding.look_up(self.client, self.kind, key))

    def put(self, request: Request, key: str) -> Response:
        return Response(keeping.replace(self.client, self.kind, key, request.body).to_json())

    def delete(self, request: Request, key: str) -> Response:
        return Response(keeping.delete(self.client, self.kind, key).to_json())


class Notifiers(ClientView):
    def get(self, request: Request) -> Response:
        return Response({"WEBHOOK": True})


class Unknown(ClientView):
    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        raise NotFound("There is no such route. Routes do not end with a slash.")


app_name = "openadr3"
urlpatterns = [
    *(path(f"{k.lower()}s", Collection.as_view(kind=k), name=f"{k.lower()}s") for k in ObjectKind),
    *(path(f"{k.lower()}s/<str:key>", Item.as_view(kind=k), name=k.lower()) for k in ObjectKind),
    path("notifiers", Notifiers.as_view(), name="notifiers"),
    path("auth/server", AuthServer.as_view(), name="auth-server"),
    path("auth/token", csrf_exempt(IssueAccessToken.as_view()), name="token"),
    path("<path:rest>", Unknown.as_view(), name="unknown"),
]
