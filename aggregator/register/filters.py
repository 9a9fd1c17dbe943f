"""Searching and filtering records, in pages and by REST."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import django_filters
from django import forms
from django.db.models import Q, QuerySet
from django.utils.translation import gettext_lazy as _

from aggregator.register.kinds import RecordKind
from feids.access.changes import editable_fields
from feids.models import Site
from feids.models.reach import path_to

MAX_SEARCH_LENGTH = 200
MAX_WORDS = 8


def matching(rows: QuerySet[Any], fields: Sequence[str], text: str) -> QuerySet[Any]:
    """The rows in which every word occurs, in any of the fields."""
    for word in text.split()[:MAX_WORDS]:
        found = Q()
        for field in fields:
            found |= Q(**{f"{field}__icontains": word})
        rows = rows.filter(found)
    return rows


class IdFilter(django_filters.Filter):
    """Unlike a list of choices, a number gives away nothing about other portfolios."""

    field_class = forms.IntegerField

    def __init__(self, path: str) -> None:
        super().__init__(path, widget=forms.HiddenInput, min_value=0, max_value=2**63 - 1)


class SearchFilter(django_filters.FilterSet):
    searched: Sequence[str] = ()

    search = django_filters.CharFilter(
        method="find", label=_("Search"), max_length=MAX_SEARCH_LENGTH
    )

    def find(self, rows: QuerySet[Any], name: str, text: str) -> QuerySet[Any]:
        return matching(rows, self.searched, text)


def searching(*fields: str) -> type[SearchFilter]:
    """For a list whose one filter is a search of these fields."""
    return type("Search", (SearchFilter,), {"searched": fields})


class RecordFilter(SearchFilter):
    state = django_filters.ChoiceFilter(
        method="in_state",
        label=_("State"),
        choices=[("retired", _("Retired")), ("all", _("All"))],
        empty_label=_("Current"),
    )

    def in_state(self, rows: QuerySet[Any], name: str, state: str) -> QuerySet[Any]:
        return rows.exclude(retired_at=None) if state == "retired" else rows

    def filter_queryset(self, rows: QuerySet[Any]) -> QuerySet[Any]:
        rows = super().filter_queryset(rows)
        return rows if self.form.cleaned_data.get("state") else rows.filter(retired_at=None)


@cache
def filter_for(kind: RecordKind) -> type[RecordFilter]:
    fields = editable_fields(kind.model)
    paths = {field.name: field.name for field in fields if field.is_relation}
    if kind.parent:
        paths["portfolio"] = str(path_to("portfolio", kind.model))
    if kind.model is Site:
        paths |= {"node": "membership__node", "bus": "bus"}
    filters: dict[str, Any] = {name: IdFilter(path) for name, path in paths.items()}
    for field in fields:
        if field.name == "reference":
            filters[field.name] = django_filters.CharFilter(widget=forms.HiddenInput)
        elif field.name == "kind":
            filters[field.name] = django_filters.ChoiceFilter(
                choices=field.choices, label=_("Kind"), empty_label=_("Any")
            )
    name = f"{kind.model.__name__}Filter"
    return type(name, (RecordFilter,), {"searched": kind.search, **filters})
