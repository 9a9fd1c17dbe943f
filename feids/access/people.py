"""People and their roles, and which admins may look after whom.

Whoever can change a person's email address or reset their password can become that person. So an
admin manages someone only if that would gain them nothing: the person is no superuser, and has
nothing to do with any portfolio but the admin's own.
"""

import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

from django.contrib.auth.models import User
from django.contrib.contenttypes.models import ContentType
from django.db import transaction
from django.db.models import CharField, Model, Q, QuerySet
from django.db.models.functions import Cast
from django.utils.translation import gettext as _
from guardian.models import UserObjectPermission

from feids.access.changes import Author, change_to
from feids.access.endings import end_access, end_tokens
from feids.access.roles import grant, has_every_portfolio, holds, revoke
from feids.access.rules import permitted
from feids.models import Account, Change, Portfolio, Token
from feids.models.reach import owner_of, path_to, scopes
from feids.models.roles import ADMINS, Role
from timeseries.errors import ConflictError, InputError

Action = Change.Action


class Holding(NamedTuple):
    role: Role
    target: Any

    def __str__(self) -> str:
        return f"{self.role.label}: {self.target}"

    @property
    def key(self) -> str:
        return f"{self.role.value}:{self.target._meta.model_name}:{self.target.pk}"


def users_seen_by(admin: Any) -> QuerySet[User]:
    """People and machine accounts with a role in, or created in, the admin's portfolios."""
    if has_every_portfolio(admin, ADMINS):
        return User.objects.all()
    return User.objects.filter(_tied_to(permitted(admin, Portfolio.objects.all(), ADMINS)))


def users_managed_by(admin: Any) -> QuerySet[User]:
    if has_every_portfolio(admin, ADMINS):
        return User.objects.all()
    others = Portfolio.objects.exclude(pk__in=permitted(admin, Portfolio.objects.all(), ADMINS))
    return users_seen_by(admin).filter(is_superuser=False).exclude(_tied_to(others))


def people(users: QuerySet[User]) -> QuerySet[User]:
    return users.exclude(account__is_machine=True).order_by("username")


def _tied_to(portfolios: QuerySet[Portfolio]) -> Q:
    held = Q()
    for model in scopes():
        targets = model._default_manager.filter(
            **{f"{path_to('portfolio', model)}__in": portfolios}
        )
        keys = targets.annotate(key=Cast("pk", CharField())).values("key")
        held |= Q(content_type=ContentType.objects.get_for_model(model), object_pk__in=keys)
    holders = UserObjectPermission.objects.filter(held).values("user")
    return Q(pk__in=holders) | Q(
        pk__in=Account.objects.filter(portfolio__in=portfolios).values("user")
    )


def holdings(user_ids: Sequence[int], seen_by: Any = None) -> dict[int, list[Holding]]:
    """Each user's roles; with `seen_by`, only those within that admin's portfolios."""
    found: dict[int, list[Holding]] = {key: [] for key in user_ids}
    for model, roles in scopes().items():
        by_codename = {role.codename: role for role in roles}
        held = UserObjectPermission.objects.filter(
            user__in=user_ids,
            content_type=ContentType.objects.get_for_model(model),
            permission__codename__in=by_codename,
        ).values_list("user", "permission__codename", "object_pk")
        rows = model._default_manager.filter(pk__in=[key for *_, key in held])
        targets = {str(r.pk): r for r in (permitted(seen_by, rows, ADMINS) if seen_by else rows)}
        for user_id, codename, key in held:
            if key in targets:
                found[user_id].append(Holding(by_codename[codename], targets[key]))
    return found


def find_target(portfolio: Portfolio, role: Role, name: str) -> Model:
    """What a role is to be held over: the record that `name` names, or else the portfolio."""
    models = [model for model, roles in scopes().items() if role in roles]
    if not name and Portfolio in models:
        return portfolio
    model = next((model for model in models if model is not Portfolio), None)
    if model is None:
        raise InputError(
            _("This role is held over a whole portfolio. Leave this blank."), field="over"
        )
    key = "reference" if hasattr(model, "reference") else "name"
    rows = model._default_manager.filter(portfolio=portfolio, retired_at=None)
    if name:
        rows = rows.filter(**{key: name})
    if len(found := rows[:2]) != 1:
        message = _("Give the %(key)s of a %(kind)s in %(portfolio)s.")
        facts = {"key": key, "kind": model._meta.verbose_name, "portfolio": portfolio}
        raise InputError(message % facts, field="over")
    return found[0]


@transaction.atomic
def add_person(username: str, email: str, holding: Holding, author: Author) -> User:
    """Nobody knows the password: the person chooses one through a reset link."""
    if User.objects.filter(username__iexact=User.normalize_username(username)).exists():
        raise ConflictError(_("This username is taken."), field="username")
    User(username=username, email=email).clean_fields(exclude=["password"])
    person = User.objects.create_user(username, email, secrets.token_urlsafe(32))
    Account.objects.create(user=person, portfolio=owner_of(holding.target, "portfolio"))
    change_to(person, author, Action.CREATED, filed_under=holding.target).save()
    grant_role(person, holding, author)
    return person


@transaction.atomic
def grant_role(person: User, holding: Holding, author: Author) -> None:
    if not holds(person, (holding.role,)):
        end_tokens(person, holding.role)  # Any that outlived the role must not wake with it.
    grant(person, *holding)
    role = {"role": str(holding)}
    change_to(person, author, Action.GRANTED, after=role, filed_under=holding.target).save()


@transaction.atomic
def revoke_role(
    person: User, holding: Holding, author: Author, *, sparing: str | None = None
) -> None:
    """A token names its role and no target, so all those of the role end."""
    revoke(person, *holding)
    end_access(person, holding.role, sparing=sparing)
    role = {"role": str(holding)}
    change_to(person, author, Action.REVOKED, before=role, filed_under=holding.target).save()


@transaction.atomic
def update_person(person: User, author: Author, **values: Any) -> None:
    after = {name: value for name, value in values.items() if getattr(person, name) != value}
    if after:
        before = {name: getattr(person, name) for name in after}
        User.objects.filter(pk=person.pk).update(**after)
        log_about(person, person, author, Action.CHANGED, before, after)
    # On the way back too: a sign-in may have been under way as the account was closed.
    if "is_active" in after:
        end_access(person)


def log_about(user: User, row: Model, author: Author, action: Action, *values: Any) -> None:
    """Log a change to an account or its token, beside the first thing that it has a role over."""
    held = holdings([user.pk])[user.pk]
    home = Account.objects.filter(user=user).select_related("portfolio").first()
    place = held[0].target if held else home and home.portfolio
    change_to(row, author, action, *values, filed_under=place).save()


def forget_holders(targets: Sequence[Model]) -> None:
    """Take away every role over these rows, and empty each account that has no other."""
    held, filed = Q(), Q()
    for target in targets:
        held |= Q(content_type=ContentType.objects.get_for_model(target), object_pk=target.pk)
        filed |= Q(**{str(target._meta.model_name): target})
    grants = UserObjectPermission.objects.filter(held)
    # The log also knows those whose role was revoked before.
    former = Change.objects.filter(filed, model=User._meta.label_lower)
    holders = [*grants.values_list("user", flat=True), *former.values_list("row_id", flat=True)]
    grants.delete()
    for user in User.objects.filter(pk__in=holders, is_superuser=False, userobjectpermission=None):
        tokens, changes = Token.objects.filter(user=user), Change.objects
        about = Q(model=User._meta.label_lower, row_id=user.pk)
        about |= Q(model=Token._meta.label_lower, row_id__in=tokens.values("pk"))
        changes.filter(about).update(label="", before={}, after={})
        changes.filter(author=user.username).update(author="")
        tokens.delete()
        user.username = f"erased-{secrets.token_hex(8)}"
        user.email = user.first_name = user.last_name = ""
        user.is_active = False
        user.set_unusable_password()
        user.save()
