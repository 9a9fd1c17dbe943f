"""How a VEN may show who it is, beyond what the REST API accepts."""

import base64
from typing import Any

from django.db.models import QuerySet
from django.http import HttpRequest

from feids.access.roles import narrow_to
from feids.access.rules import permitted
from feids.access.tokens import find_token
from feids.directory.callers import RefusedError
from feids.models import Site, Token
from feids.models.roles import Role
from timeseries.intervals import MINUTE

# When a VEN was last heard is written this seldom, or every poll would be a write.
HEARD_EVERY = MINUTE


def basic_login(authorization: str) -> tuple[str, str] | None:
    """The user name and password in an Authorization header."""
    scheme, _, encoded = authorization.partition(" ")
    if scheme.lower() != "basic":
        return None
    try:
        name, _, password = base64.b64decode(encoded).decode().partition(":")
    except ValueError:
        return "", ""
    return name, password


def identify_by_password(password: str) -> Token:
    if (token := find_token(password)) is None:
        raise RefusedError("The token is unknown, expired or revoked.")
    narrow_to(token.user, Role(token.role))
    return token


def password_of(request: HttpRequest) -> str | None:
    login = basic_login(request.headers.get("Authorization", ""))
    return login and login[1]


def sites_served_by(user: Any) -> QuerySet[Site]:
    return permitted(user, Site.objects.filter(retired_at=None), (Role.GATEWAY,))
