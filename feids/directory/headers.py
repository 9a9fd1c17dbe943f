"""The credentials that a request shows, whether Django has it yet or only its ASGI scope."""

import base64
import hashlib
import ipaddress
import ssl
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import unquote

from django.conf import settings
from django.http import HttpRequest

CERTIFICATE_HEADER = b"x-client-certificate"

Request = HttpRequest | Mapping[str, Any]


class RefusedError(Exception):
    """The caller showed a credential, and it does not hold."""


class Authorization(NamedTuple):
    bearer: str | None = None
    name: str = ""
    password: str | None = None


class Shown(NamedTuple):
    """A secret, or else the fingerprint of a certificate that a trusted proxy passed on."""

    secret: str = ""
    fingerprint: str = ""


def authorization_in(request: Request) -> Authorization:
    if isinstance(request, HttpRequest):
        header = request.headers.get("Authorization", "")
    else:
        values = (value for name, value in request["headers"] if name == b"authorization")
        header = b",".join(values).decode("latin-1")
    scheme, _, value = header.partition(" ")
    if scheme.lower() != "basic":
        return Authorization(bearer=value.strip() if scheme.lower() == "bearer" else None)
    try:
        name, _, password = base64.b64decode(value).decode().partition(":")
    except ValueError:
        name = password = ""
    return Authorization(name=name, password=password)


def shown_in(request: Request, *, takes_password: bool = False) -> Shown | None:
    bearer, _, password = authorization_in(request)
    if (secret := password if takes_password and bearer is None else bearer) is not None:
        return Shown(secret)
    scope = getattr(request, "scope", {}) if isinstance(request, HttpRequest) else request
    return Shown(fingerprint=fingerprint) if (fingerprint := _fingerprint(scope)) else None


def _fingerprint(scope: Mapping[str, Any]) -> str | None:
    """A certificate is public. Only the proxy that ended TLS knows that its key was there too."""
    # Django's own view of the headers joins repeated ones, and its client may come from a header.
    shown = [value for name, value in scope.get("headers", ()) if name == CERTIFICATE_HEADER]
    if not any(shown):
        return None
    if not _is_trusted_proxy(scope.get("peer_address", "")):
        raise RefusedError("A certificate counts only when a configured proxy passes it on.")
    try:
        (escaped,) = shown
        encoded = ssl.PEM_cert_to_DER_cert(unquote(escaped.decode()))
    except ValueError:
        raise RefusedError("The proxy must pass one certificate, as URL-encoded PEM.") from None
    return hashlib.sha256(encoded).hexdigest()


def _is_trusted_proxy(peer: str) -> bool:
    try:
        address = ipaddress.ip_address(peer)
    except ValueError:
        return False
    address = getattr(address, "ipv4_mapped", None) or address
    return any(address in network for network in settings.CERTIFICATE_PROXIES)
