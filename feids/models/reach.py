"""How each model's rows lead to the portfolio, customer, site or DSO that they belong to."""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

from django.db.models import Model

from feids.models.roles import Role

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


def paths_of(model: type[Model]) -> dict[str, str]:
    """Raises KeyError for a model that has not said, so that none is open by mistake."""
    return _paths[model._meta.concrete_model or model]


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
