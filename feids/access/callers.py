"""Who is calling: the one check that the REST API and every protocol share."""

from django.http import HttpRequest

from feids.access.roles import Role, narrow_to
from feids.access.tokens import find_token
from feids.models import Token


class RefusedError(Exception):
    """The caller showed a credential, and it does not hold."""


def identify(request: HttpRequest) -> Token | None:
    """The caller's token, whose user then acts in its role alone. None if nothing was shown."""
    scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        return None
    token = find_token(secret.strip())
    if token is None:
        raise RefusedError("The token is unknown, expired or revoked.")
    narrow_to(token.user, Role(token.role))
    return token
