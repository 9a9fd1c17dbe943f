"""OAuth 2 client credentials. The client id names a site or portfolio; the secret is an API token.

An access token only points at that API token, so revoking the one ends the other at once.
"""

from dataclasses import replace
from typing import Any
from urllib.parse import unquote_plus

from django.conf import settings
from django.core import signing
from django.http import HttpRequest, JsonResponse
from django.urls import reverse
from django.views import View

from feids.access.roles import narrow_to
from feids.access.tokens import find_token, valid_tokens
from feids.directory.callers import identify
from feids.directory.headers import RefusedError, authorization_in
from feids.models import Token
from feids.models.roles import Role
from feids.protocols.openadr.v3.clients import Client, client_of
from feids.protocols.openadr.v3.models import Document, ObjectKind

PREFIX = "oadr_"
SALT = "feids.openadr3"  # Issued credentials rest on it, so it never follows the module.
LIFETIME_SECONDS = 3600


class NoClientError(Exception):
    """The credential holds, but does not stand for one VEN or business logic."""


def authenticate(request: HttpRequest) -> Client | None:
    """An access token; or, for one site or portfolio, whatever the REST API accepts."""
    if (secret := authorization_in(request).bearer) and secret.startswith(PREFIX):
        return _holder_of(secret.removeprefix(PREFIX))
    if (caller := identify(request)) is None:
        return None
    if (client := client_of(caller)) is None:
        raise NoClientError("Get a token from /auth/token, with a site's or portfolio's client id.")
    return client


def _holder_of(signed: str) -> Client:
    try:
        token_id, client_id, scopes = signing.loads(signed, salt=SALT, max_age=LIFETIME_SECONDS)
    except signing.BadSignature:
        raise RefusedError("The access token is unknown or has expired.") from None
    if token := valid_tokens().filter(pk=token_id).first():
        narrow_to(token.user, Role(token.role))
        if client := client_of(token, client_id):
            return replace(client, scopes=client.scopes.intersection(scopes))
    raise RefusedError("The client's secret has expired or was revoked.")


def public_address(request: HttpRequest, path: str) -> str:
    return settings.PUBLIC_URL + path if settings.PUBLIC_URL else request.build_absolute_uri(path)


class AuthServer(View):
    def get(self, request: HttpRequest) -> JsonResponse:
        return JsonResponse({"tokenURL": public_address(request, reverse("openadr3:token"))})


class IssueAccessToken(View):
    max_body_bytes = 16 * 1024

    def post(self, request: HttpRequest) -> JsonResponse:
        form = request.POST
        _, name, password = authorization_in(request)
        in_form = form.get("client_id", ""), form.get("client_secret", "")
        client_id, secret = in_form if password is None else map(unquote_plus, (name, password))
        if not (form.get("grant_type") and client_id and secret):
            return _error("invalid_request", "Give grant_type, client_id and client_secret.")
        if form["grant_type"] != "client_credentials":
            return _error("unsupported_grant_type", "Use client_credentials.")
        if token := find_token(secret):
            narrow_to(token.user, Role(token.role))
        if token is None or (client := client_of(token, client_id)) is None:
            challenge = {"WWW-Authenticate": 'Basic realm="OpenADR"'}
            return _error("invalid_client", "The id or secret is wrong.", 401, **challenge)
        asked = form.get("scope", "").split()
        if not (scopes := sorted(client.scopes.intersection(asked or client.scopes))):
            return _error("invalid_scope", f"Ask for some of: {' '.join(sorted(client.scopes))}.")
        _renew_subscriptions(client, token)
        return _uncached(
            {
                "access_token": PREFIX + signing.dumps([token.pk, client_id, scopes], salt=SALT),
                "token_type": "Bearer",
                "expires_in": LIFETIME_SECONDS,
                "scope": " ".join(scopes),
            }
        )


def _renew_subscriptions(client: Client, token: Token) -> None:
    """So that they outlive a change of secret. A revoked secret's do not come back to life."""
    if "write_subscriptions" in client.scopes:
        own = Document.objects.standing(ObjectKind.SUBSCRIPTION).filter(
            portfolio=client.portfolio, site=client.site, token__revoked_at=None
        )
        own = own if client.site else own.filter(user=token.user)
        own.filter(token__lt=token.pk).update(user=token.user, token=token)


def _error(code: str, description: str, status: int = 400, **headers: str) -> JsonResponse:
    return _uncached({"error": code, "error_description": description}, status, **headers)


def _uncached(body: dict[str, Any], status: int = 200, **headers: str) -> JsonResponse:
    return JsonResponse(body, status=status, headers={"Cache-Control": "no-store", **headers})
