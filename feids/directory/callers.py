"""Who is calling: the one check that the REST API and every protocol share.

Each call asks the database, so a revocation takes effect on the next request.
"""

import hashlib
import ipaddress
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote
from uuid import UUID

from django.conf import settings
from django.contrib.auth.models import User
from django.http import HttpRequest

from feids.access.roles import narrow_to
from feids.access.tokens import PREFIX, find_token
from feids.directory.jwts import find_jwt
from feids.directory.models import Certificate, Jwt
from feids.models import Token
from feids.models.roles import Role

CERTIFICATE_HEADER = b"x-client-certificate"


class RefusedError(Exception):
    """The caller showed a credential, and it does not hold."""


@dataclass(frozen=True)
class NodeCaller:
    """A node that showed a certificate or a JWT. It answers to the same names as a `Token`."""

    credential: Certificate | Jwt
    read_only = False

    def __str__(self) -> str:
        return f"Node {self.pk}"

    @property
    def pk(self) -> UUID:
        return self.credential.node_id

    @property
    def user(self) -> User:
        return self.credential.node.user

    @property
    def role(self) -> str:
        return self.credential.node.role


Caller = Token | NodeCaller


def identify(request: HttpRequest) -> Caller | None:
    """The caller, whose user then acts in its role alone. None if nothing was shown."""
    scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
    caller = _bearer(secret.strip()) if scheme.lower() == "bearer" else _certified(request)
    if caller:
        narrow_to(caller.user, Role(caller.role))
    return caller


def _bearer(secret: str) -> Caller:
    if secret.startswith(PREFIX):
        if token := find_token(secret):
            return token
    elif secret.count(".") == 2 and (jwt := find_jwt(secret)):
        return NodeCaller(jwt)
    raise RefusedError("The token is unknown, expired or revoked.")


def _certified(request: HttpRequest) -> NodeCaller | None:
    if (fingerprint := fingerprint_shown(getattr(request, "scope", {}))) is None:
        return None
    valid = Certificate.objects.valid().select_related("node__user")
    if certificate := valid.filter(fingerprint=fingerprint).first():
        return NodeCaller(certificate)
    raise RefusedError("The certificate is unknown, expired or revoked.")


def fingerprint_shown(scope: Mapping[str, Any]) -> str | None:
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
