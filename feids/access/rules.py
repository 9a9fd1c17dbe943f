"""Which rows a role reaches."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

from django.db.models import Model, Q, QuerySet

from feids.access.roles import Role, grants_of, has_every_portfolio

Row = TypeVar("Row", bound=Model)

_paths: dict[type[Model], dict[str, str]] = {}


def reached_through(**paths: str) -> Callable[[type[Row]], type[Row]]:
    """Say how a model's rows lead to the portfolio, customer, site or DSO that a role is held over.

    `@reached_through(portfolio="site__portfolio", site="site")` opens each row to roles over its
    site's portfolio and over its site. A role over anything else reaches none of the rows.
    """

    def register(model: type[Row]) -> type[Row]:
        _paths[model] = paths
        return model

    return register


def permitted(user: Any, rows: QuerySet[Row], roles: tuple[Role, ...]) -> QuerySet[Row]:
    """Those of `rows` that the user reaches in one of `roles`."""
    paths = _paths[rows.model._meta.concrete_model or rows.model]
    if has_every_portfolio(user, roles):
        return rows
    reach = Q()
    for role in roles:
        for scope, ids in grants_of(user).get(role, {}).items():
            if scope in paths:
                reach |= Q(**{f"{paths[scope]}__in": ids})
    if not reach:
        return rows.none()
    if any(_fans_out(rows.model, path) for path in paths.values()):
        return rows.filter(pk__in=rows.model._default_manager.filter(reach).values("pk"))
    return rows.filter(reach)


def may(user: Any, row: Model, roles: tuple[Role, ...]) -> bool:
    return permitted(user, type(row)._default_manager.filter(pk=row.pk), roles).exists()


def path_to(scope: str, model: type[Model]) -> str | None:
    """The lookup from a model's rows to their `portfolio`, `customer`, `site` or `dso`."""
    return _paths.get(model, {}).get(scope)


def owner_of(row: Model, scope: str) -> Any:
    """The one `portfolio`, `customer`, `site` or `dso` that a row belongs to, or None."""
    path = path_to(scope, type(row))
    if path is None:
        return None
    steps = [] if path == "pk" else path.split("__")
    return reduce(lambda owner, name: owner and getattr(owner, name), steps, row)


def scopes() -> dict[type[Model], list[Role]]:
    """Each model that roles can be held over, with those roles."""
    held = {
        model: [role for role in Role if role.codename in dict(model._meta.permissions)]
        for model in _paths
    }
    return {model: roles for model, roles in held.items() if roles}


def _fans_out(model: Any, path: str) -> bool:
    """Whether following the path can match one row many times."""
    for name in path.split("__"):
        field = model._meta.pk if name == "pk" else model._meta.get_field(name)
        if field.many_to_many or field.one_to_many:
            return True
        model = field.related_model
    return False
