"""Who is calling: the one check that the REST API and every protocol share.

Each call asks the database, so a revocation takes effect on the next request.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from django.contrib.auth.models import User
from django.db.models import QuerySet, Value
from django.http import HttpRequest

from feids.access.roles import holds, narrow_to
from feids.access.tokens import find_token, valid_tokens
from feids.directory.headers import RefusedError, Shown, shown_in
from feids.directory.jwts import find_jwt
from feids.directory.models import Certificate, Jwt
from feids.models import Token
from feids.models.roles import Role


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


def identify(request: HttpRequest, *, takes_password: bool = False) -> Caller | None:
    """None if nothing was shown."""
    shown = shown_in(request, takes_password=takes_password)
    return caller_showing(shown) if shown else None


def caller_showing(shown: Shown) -> Caller:
    """The caller, whose user then acts in its role alone."""
    credential: Token | Certificate | Jwt | None
    if shown.fingerprint:
        valid = Certificate.objects.valid().select_related("node__user")
        credential = valid.filter(fingerprint=shown.fingerprint).first()
    else:
        credential = (find_jwt if shown.secret.count(".") == 2 else find_token)(shown.secret)
    if credential is None:
        noun = "certificate" if shown.fingerprint else "token"
        raise RefusedError(f"The {noun} is unknown, expired or revoked.")
    caller = credential if isinstance(credential, Token) else NodeCaller(credential)
    narrow_to(caller.user, Role(caller.role))
    if caller.role == Role.GATEWAY and not holds(caller.user, (Role.GATEWAY,)):
        raise RefusedError("The token serves no site, or only what has been retired.")
    return caller


def valid_gateways(
    digests: Collection[Any], fingerprints: Collection[Any], now: Any = None, real_now: Any = None
) -> QuerySet[Any, tuple[str, int, bool]]:
    """For the fast paths: each that holds, with its user and whether it may only read.

    The values and times may be expressions, for a query that is compiled once.
    """
    tokens = valid_tokens(now).filter(digest__in=digests, role=Role.GATEWAY)
    found = tokens.values_list("digest", "user", "read_only")
    if not fingerprints:
        return found
    valid = Certificate.objects.valid(real_now).order_by()
    certified = valid.filter(fingerprint__in=fingerprints, node__role=Role.GATEWAY)
    return found.union(certified.values_list("fingerprint", "node__user", Value(False)), all=True)
