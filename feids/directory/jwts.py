"""Short-lived JWTs. Anyone can check one with the published key; we also check that it stands."""

from datetime import timedelta
from typing import Any

import jwt
from django.db import transaction
from django.db.models import Q
from django.utils.translation import gettext as _
from jwt.algorithms import ECAlgorithm

from feids.access.changes import Author
from feids.directory import pki
from feids.directory.authority import authority
from feids.directory.models import Certificate, Jwt, Node
from feids.directory.nodes import Action, lock_active, log
from feids.models import Token
from timeseries import clock
from timeseries.errors import InputError

ALGORITHM = "ES256"
ISSUER = "gridtender"
KEY_ID = "1"
DEFAULT_MINUTES = 15
LONGEST_MINUTES = 60
MAX_STANDING = 100


@transaction.atomic
def issue_jwt(
    node: Node,
    minutes: int = DEFAULT_MINUTES,
    *,
    certificate: Certificate | None = None,
    token: Token | None = None,
) -> tuple[str, Jwt]:
    """It ends early with the `certificate` or `token` that asked for it."""
    if not 1 <= minutes <= LONGEST_MINUTES:
        raise InputError(_("A JWT lasts from 1 to %d minutes.") % LONGEST_MINUTES, field="minutes")
    lock_active(node)
    now = clock.real_now().replace(microsecond=0)
    surplus = node.jwts.order_by("-expires_at").values("pk")[MAX_STANDING - 1 :]
    node.jwts.filter(Q(expires_at__lte=now) | Q(pk__in=surplus)).delete()
    expires_at = now + timedelta(minutes=minutes)
    row = node.jwts.create(certificate=certificate, token=token, expires_at=expires_at)
    claims = {
        "iss": ISSUER,
        "sub": str(node.pk),
        "jti": str(row.pk),
        "iat": now,
        "exp": expires_at,
        "role": node.role,
        "groups": list(node.groups.values_list("pk", flat=True)),
    }
    return jwt.encode(claims, authority().jwt_key, ALGORITHM, {"kid": KEY_ID}), row


@transaction.atomic
def grant_jwt(node: Node, minutes: int, author: Author) -> tuple[str, Jwt]:
    """An admin gets one, to act as the node."""
    text, row = issue_jwt(node, minutes)
    log(node, node, author, Action.GRANTED, after={"JWT until": row.expires_at})
    return text, row


@transaction.atomic
def revoke_jwts(node: Node, author: Author) -> None:
    if count := node.jwts.all().delete()[0]:
        log(node, node, author, Action.CHANGED, {"JWTs": count}, {"JWTs": 0})


def find_jwt(text: str) -> Jwt | None:
    try:
        # Another web server's clock may be a little ahead of this one's.
        claims = jwt.decode(
            text, _public_key(), [ALGORITHM], issuer=ISSUER, options={"verify_iat": False}
        )
    except (jwt.InvalidTokenError, UnicodeError):
        return None
    standing = Jwt.objects.filter(
        Q(certificate=None) | Q(certificate__in=Certificate.objects.valid()),
        Q(token=None) | Q(token__revoked_at=None, token__expires_at__gt=clock.now()),
        node__in=Node.objects.active(),
    )
    return standing.select_related("node__user").filter(pk=claims["jti"]).first()


def key_set() -> dict[str, Any]:
    """As RFC 7517 has it."""
    key = ECAlgorithm.to_jwk(_public_key(), as_dict=True)
    return {"keys": [{**key, "kid": KEY_ID, "alg": ALGORITHM, "use": "sig"}]}


def _public_key() -> Any:
    return pki.read_key(authority().jwt_key).public_key()
