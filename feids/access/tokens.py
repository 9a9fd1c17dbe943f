"""API tokens. Only a hash is stored, so a token can be shown just once."""

import hashlib
import secrets
from datetime import datetime, timedelta

from django.contrib.auth.models import User
from django.db import models, transaction

from feids.access.roles import grant
from feids.models import Account, Token
from feids.models.reach import owner_of
from feids.models.roles import Role
from timeseries import clock

PREFIX = "gt_"
HINT_LENGTH = len(PREFIX) + 6
DEFAULT_LIFETIME = timedelta(days=365)


def digest_of(secret: str) -> str:
    # A fast hash is enough: the secret is 256 random bits, not a password.
    return hashlib.sha256(secret.encode()).hexdigest()


def issue_token(
    user: User,
    role: Role,
    name: str,
    *,
    read_only: bool = False,
    lifetime: timedelta = DEFAULT_LIFETIME,
) -> str:
    secret = PREFIX + secrets.token_urlsafe(32)
    Token.objects.create(
        user=user,
        role=role,
        name=name,
        read_only=read_only,
        hint=secret[:HINT_LENGTH],
        digest=digest_of(secret),
        expires_at=clock.now() + lifetime,
    )
    return secret


@transaction.atomic
def issue_machine_token(
    role: Role,
    *targets: models.Model,
    name: str,
    read_only: bool = False,
    lifetime: timedelta = DEFAULT_LIFETIME,
) -> str:
    account = create_machine_account(role, *targets)
    return issue_token(account, role, name, read_only=read_only, lifetime=lifetime)


def create_machine_account(role: Role, *targets: models.Model) -> User:
    """An account for a DSO's system or a gateway, which nobody can sign in to."""
    account = User.objects.create_user(f"{role.value}-{secrets.token_hex(6)}")
    for target in targets:
        grant(account, role, target)
    if targets:
        home = owner_of(targets[0], "portfolio")
        Account.objects.create(user=account, portfolio=home, is_machine=True)
    return account


def valid_tokens(now: datetime | None = None) -> models.QuerySet[Token]:
    now = now or clock.now()
    valid = Token.objects.filter(revoked_at=None, expires_at__gt=now, user__is_active=True)
    return valid.select_related("user")


def find_token(secret: str) -> Token | None:
    return valid_tokens().filter(digest=digest_of(secret)).first()
