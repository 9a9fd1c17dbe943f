"""Every route in the URL configuration, with addresses that lead to real rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from uuid import UUID

from django.apps import apps
from django.urls import URLResolver, get_resolver, reverse
from django.urls.converters import IntConverter, SlugConverter, UUIDConverter

Rows = dict[Any, Any]  # a row for each model


@dataclass(frozen=True)
class Route:
    name: str
    pattern: str
    callback: object
    converters: dict[str, Any]

    @property
    def view(self) -> Any:
        return getattr(self.callback, "cls", None) or getattr(self.callback, "view_class", None)

    @property
    def is_rest(self) -> bool:
        return hasattr(self.callback, "cls")

    @property
    def model(self) -> Any:
        if admin := getattr(self.callback, "model_admin", None):
            return admin.model
        options = getattr(self.callback, "view_initkwargs", {})
        queryset = getattr(self.view, "queryset", None)
        return (
            getattr(options.get("kind"), "model", None)
            or getattr(queryset, "model", None)
            or getattr(self.view, "model", None)
        )

    @property
    def methods(self) -> list[str]:
        if self.view is None:
            return ["get", "post"]
        handled = getattr(self.callback, "actions", None) or dir(self.view)
        known = ("get", "post", "put", "patch", "delete")
        return [name for name in known if name in handled and name in self.view.http_method_names]

    def address(self, rows: Rows) -> str:
        """Where the view names no model, the path must hint."""
        values = {name: self._value(name, rows) for name in self.converters}
        return reverse(self.name, kwargs=values)

    def _value(self, name: str, rows: Rows) -> Any:
        if name == "app_label":
            return "feids"
        converter = self.converters[name]
        words = set(re.findall("[a-z]+", self.pattern.split(name)[0] + name))
        own = [self.model] if self.model in rows and name in ("pk", "object_id") else []
        hinted = [model for model in rows if _names_of(model) & words]
        fitting = (rows[model].pk for model in own + hinted if _fits(converter, rows[model].pk))
        return next(fitting, UUID(int=0) if isinstance(converter, UUIDConverter) else 1)


def _names_of(model: Any) -> set[str]:
    meta = model._meta
    return {meta.model_name, str(meta.verbose_name).lower(), str(meta.verbose_name_plural).lower()}


def _fits(converter: Any, key: Any) -> bool:
    if isinstance(converter, IntConverter | SlugConverter | UUIDConverter):
        return bool(re.fullmatch(converter.regex, str(key)))
    return True


def all_routes(
    patterns: Any = None, prefix: str = "", namespace: str = "", converters: Any = None
) -> Iterator[Route]:
    for entry in get_resolver().url_patterns if patterns is None else patterns:
        own = dict.fromkeys(entry.pattern.regex.groupindex) | entry.pattern.converters
        pattern, named = prefix + str(entry.pattern), (converters or {}) | own
        if isinstance(entry, URLResolver):
            inner = f"{namespace}{entry.namespace}:" if entry.namespace else namespace
            yield from all_routes(entry.url_patterns, pattern, inner, named)
        elif entry.name:
            yield Route(namespace + entry.name, pattern, entry.callback, named)
        else:
            # Django admin's own redirects have no name. They lead to routes that are walked.
            assert namespace == "admin:", f"Name the route {pattern}, so that it can be walked."


def one_row_of_each_model() -> Rows:
    rows = {model: model._default_manager.order_by("pk").first() for model in apps.get_models()}
    return {model: row for model, row in rows.items() if row is not None}
