"""Which rows a role reaches."""

from typing import Any

from django.db.models import Model, Q, QuerySet

from feids.access.roles import grants_of, has_every_portfolio
from feids.models.reach import Row, paths_of
from feids.models.roles import Role


def permitted(user: Any, rows: QuerySet[Row], roles: tuple[Role, ...]) -> QuerySet[Row]:
    """Those of `rows` that the user reaches in one of `roles`."""
    paths = paths_of(rows.model)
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


def _fans_out(model: Any, path: str) -> bool:
    """Whether following the path can match one row many times."""
    for name in path.split("__"):
        field = model._meta.pk if name == "pk" else model._meta.get_field(name)
        if field.many_to_many or field.one_to_many:
            return True
        model = field.related_model
    return False
