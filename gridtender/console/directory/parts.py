"""What the directory's pages share."""

from functools import cached_property
from typing import Any

import django_tables2 as tables
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.utils.cache import add_never_cache_headers
from django.utils.translation import gettext_lazy as _

from feids.access.roles import holds
from feids.models.roles import ADMINS
from gridtender.console import formats
from gridtender.console.pages import FormPage, TablePage

# Each state's label, and the state whose colour it borrows.
STATES = {
    "active": (_("Active"), "completed"),
    "valid": (_("Valid"), "completed"),
    "early": (_("Not valid yet"), "scheduled"),
    "expired": (_("Expired"), "short"),
    "suspended": (_("Suspended"), "short"),
    "revoked": (_("Revoked"), "cancelled"),
}


def state_badge(state: str) -> str:
    label, looks_like = STATES[state]
    return formats.badge(looks_like, str(label))


class StandingColumn(tables.Column):
    def __init__(self) -> None:
        super().__init__(_("State"), orderable=False)

    def render(self, value: str) -> str:
        return state_badge(value)

    def value(self, value: str) -> str:
        return value


class DirectoryList(TablePage):
    template_name = "console/directory/list.html"
    add_route = ""
    add_label: Any = ""

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(is_admin=holds(self.request.user, ADMINS), **context)


class RowFormPage(FormPage):
    """A form that does something to the row in its address, and returns to that row's page."""

    model: Any
    template_name = "console/directory/row_form.html"

    @cached_property
    def row(self) -> Any:
        return self.addressed(self.model)

    @property
    def back(self) -> str:
        return self.row.get_absolute_url()

    def get_form(self, form_class: Any = None) -> Any:
        self.row  # noqa: B018 (a row out of reach is 404, whatever the form holds)
        return super().get_form(form_class)


def show_once(request: HttpRequest, **context: Any) -> HttpResponse:
    response = render(request, "console/directory/secret.html", context)
    add_never_cache_headers(response)
    return response
