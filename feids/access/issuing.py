"""Tokens as admins and their owners handle them, with each step in the change log."""

from datetime import timedelta
from typing import Any

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils.translation import gettext as _

from feids.access.changes import Author
from feids.access.people import Holding, log_about, users_managed_by
from feids.access.roles import holds
from feids.access.tokens import find_token, issue_machine_token, issue_token
from feids.models import Change, Token
from feids.models.roles import Role
from timeseries import clock
from timeseries.errors import InputError

MACHINE_ROLES = (Role.DSO, Role.GATEWAY)
LONGEST_DAYS = 3650


def tokens_seen_by(user: Any) -> QuerySet[Token]:
    """The user's own, and those of every account that the user manages."""
    tokens = Token.objects.filter(Q(user=user) | Q(user__in=users_managed_by(user)))
    return tokens.select_related("user__account").order_by("-id")


@transaction.atomic
def issue_for_machine(
    holding: Holding, author: Author, *, name: str, days: int, read_only: bool = False
) -> str:
    secret = issue_machine_token(*holding, name=name, read_only=read_only, lifetime=_lifetime(days))
    return _logged(secret, author)


@transaction.atomic
def issue_for_person(
    person: User, role: Role, author: Author, *, name: str, days: int, read_only: bool = False
) -> str:
    if not holds(person, (role,)):
        raise InputError(_("%s does not hold this role.") % person, field="role")
    secret = issue_token(person, role, name, read_only=read_only, lifetime=_lifetime(days))
    return _logged(secret, author)


@transaction.atomic
def revoke_token(token: Token, author: Author) -> None:
    if Token.objects.filter(pk=token.pk, revoked_at=None).update(revoked_at=clock.now()):
        log_about(token.user, token, author, Change.Action.REVOKED)


def _lifetime(days: int) -> timedelta:
    if not 1 <= days <= LONGEST_DAYS:
        raise InputError(_("A token lasts from 1 to %d days.") % LONGEST_DAYS, field="days")
    return timedelta(days=days)


def _logged(secret: str, author: Author) -> str:
    if token := find_token(secret):
        terms = {name: getattr(token, name) for name in ("role", "read_only", "expires_at")}
        log_about(token.user, token, author, Change.Action.CREATED, {}, terms)
    return secret
