"""Roles, each stored by django-guardian as a permission on the object that it is held over."""

from collections import defaultdict
from typing import Any

from django.contrib.auth.models import User
from django.db import models
from guardian.shortcuts import assign_perm, remove_perm

from feids.models import Portfolio, Site
from feids.models.roles import STAFF, Role

# For each role, the ids of the objects that it is held over, by their model's name.
Grants = dict[Role, dict[str, set[int]]]

# The sites whose own gateways are let in.
IN_SERVICE = models.Q(retired_at=None, customer__retired_at=None, portfolio__retired_at=None)


def grant(user: User, role: Role, target: models.Model) -> None:
    assign_perm(role.codename, user, target)
    vars(user).pop("_grants", None)


def revoke(user: User, role: Role, target: models.Model) -> None:
    remove_perm(role.codename, user, target)
    vars(user).pop("_grants", None)


def grants_of(user: Any) -> Grants:
    """Kept on the user object, which lives as long as a request."""
    if not user.is_active:
        return {}
    if not hasattr(user, "_grants"):
        grants: Grants = defaultdict(lambda: defaultdict(set))
        for codename, model, key in user.userobjectpermission_set.filter(
            permission__codename__in=[role.codename for role in Role]
        ).values_list("permission__codename", "content_type__model", "object_pk"):
            grants[Role(codename.removeprefix("act_as_"))][model].add(int(key))
        if serving := _still_served(grants.pop(Role.GATEWAY, {})):
            grants[Role.GATEWAY] = serving
        user._grants = dict(grants)
    return user._grants


def _still_served(held: dict[str, set[int]]) -> dict[str, set[int]]:
    """The gateway's role rests while what it is held over is retired."""
    current: dict[str, models.QuerySet[Any]] = {
        "site": Site.objects.filter(IN_SERVICE),
        "portfolio": Portfolio.objects.filter(retired_at=None),
    }
    served = {
        scope: set(current[scope].filter(pk__in=ids).order_by().values_list("pk", flat=True))
        for scope, ids in held.items()
    }
    return {scope: ids for scope, ids in served.items() if ids}


def narrow_to(user: User, role: Role) -> None:
    """For the rest of this request, let the user act in one role alone."""
    held = grants_of(user)
    vars(user).update(_grants={role: held[role]} if role in held else {}, _only_role=role)


def has_every_portfolio(user: Any, roles: tuple[Role, ...]) -> bool:
    """A superuser holds the staff roles over all portfolios, but is nobody's DSO or gateway."""
    if not (user.is_active and user.is_superuser):
        return False
    only = getattr(user, "_only_role", None)
    return any(role in STAFF and only in (None, role) for role in roles)


def holds(user: Any, roles: tuple[Role, ...]) -> bool:
    """Whether the user holds any of these roles over anything."""
    return has_every_portfolio(user, roles) or any(role in grants_of(user) for role in roles)
