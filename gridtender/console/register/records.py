"""Pages that list, show, add, edit and retire every kind of record in the register."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from django.contrib import messages
from django.core.exceptions import PermissionDenied, ValidationError
from django.db.models import QuerySet
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.utils.translation import gettext as _
from django.views.generic import DetailView

from aggregator.register.filters import MAX_SEARCH_LENGTH, filter_for, matching
from aggregator.register.forms import form_for
from aggregator.register.kinds import RecordKind, parent_of, url_of
from aggregator.register.operations import restore_record, retire_record
from feids.access.roles import has_every_portfolio, holds
from feids.access.rules import may
from feids.models.reach import owner_of
from feids.models.roles import ADMINS
from gridtender.console.pages import Action, FormPage, RolePage, TablePage
from gridtender.console.register.changes import recent_changes
from gridtender.console.register.record_tables import facts_of, table_for
from timeseries import clock

SHOWN_ROWS = 10
OFFERED_PARENTS = 15


class OfKind:
    """`as_view(kind=..., queryset=...)` says which records a page is about."""

    kind: Any = None
    queryset: Any = None


@dataclass
class Section:
    """The first few of the records that belong to another."""

    kind: RecordKind
    rows: QuerySet[Any]
    query: str
    hidden_column: str | None
    can_add: bool = True

    @cached_property
    def count(self) -> int:
        return self.rows.count()

    @property
    def has_more(self) -> bool:
        return self.count > SHOWN_ROWS

    @property
    def table(self) -> Any:
        rows = list(self.rows[:SHOWN_ROWS])
        return table_for(self.kind)(rows, orderable=False, exclude=[self.hidden_column])

    @property
    def list_url(self) -> str:
        return f"{reverse(self.kind.list_route)}?{self.query}"

    @property
    def add_url(self) -> str:
        return f"{reverse(f'{self.kind.route}-add')}?{self.query}"


def may_add(user: Any, kind: RecordKind) -> bool:
    return holds(user, ADMINS) if kind.parent else has_every_portfolio(user, ADMINS)


class RecordList(OfKind, TablePage):
    template_name = "console/register/list.html"

    @property
    def title(self) -> str:
        return self.kind.title

    def get_table_class(self) -> Any:
        return table_for(self.kind)

    def get_filterset_class(self) -> Any:
        return filter_for(self.kind)

    def get_filterset_kwargs(self, filterset_class: Any) -> dict[str, Any]:
        # Always bound, so that retired records are hidden before any filter is chosen.
        return {**super().get_filterset_kwargs(filterset_class), "data": self.request.GET}

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        head = self.kind if self.kind.children else self.kind.parent_kind
        is_family = head.children and not any(child.children for child in head.children)
        return super().get_context_data(
            may_add=may_add(self.request.user, self.kind),
            family=[head, *head.children] if is_family else [],
            is_narrowed=any(field.value() for field in self.filterset.form.hidden_fields()),
            **context,
        )


class RecordPage(OfKind, RolePage, DetailView):
    template_name = "console/register/record.html"

    def sections(self) -> list[Section]:
        row, route = self.object, self.kind.route
        return [
            Section(
                kind,
                kind.rows().filter(retired_at=None, **{route: row}),
                f"{route}={row.pk}",
                route,
            )
            for kind in self.kind.children
        ]

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        row, trail = self.object, list[Any]()
        while parent := parent_of(trail[0][0] if trail else row):
            trail.insert(0, (parent, url_of(parent)))
        return super().get_context_data(
            kind=self.kind,
            trail=trail,
            zone=owner_of(row, "portfolio").zone,
            facts=facts_of(self.kind, row),
            sections=self.sections(),
            may_edit=may(self.request.user, row, ADMINS),
            **recent_changes(row),
            **context,
        )


class EditRecord(OfKind, FormPage):
    template_name = "console/register/form.html"

    @cached_property
    def row(self) -> Any:
        return get_object_or_404(self.permitted(self.queryset), pk=self.kwargs["pk"])

    def get_form(self, form_class: Any = None) -> Any:
        self.title, self.back = self.heading()
        form = form_for(self.kind)(instance=self.row, **self.get_form_kwargs())
        form.offer_only(owner_of(self.row, "portfolio"))
        return form

    def heading(self) -> tuple[str, str]:
        """The title, and where Cancel leads."""
        return _("Edit %s") % self.row, url_of(self.row)

    def submit(self, form: Any) -> HttpResponse:
        try:
            form.store(self.author)
        except ValidationError as error:
            form.add_faults(error)
            return self.form_invalid(form)
        messages.success(self.request, _("Saved %s.") % self.row)
        return redirect(url_of(self.row))


class AddRecord(EditRecord):
    """The address names the parent, as in `?customer=7`. Without it, the page asks which."""

    @cached_property
    def parents(self) -> QuerySet[Any]:
        return self.permitted(self.kind.parent_kind.rows().filter(retired_at=None))

    @cached_property
    def parent(self) -> Any:
        if self.kind.parent is None:
            return None
        if key := self.request.GET.get(self.kind.parent):
            if not key.isdecimal():
                raise Http404
            return get_object_or_404(self.parents, pk=key[:20])
        return only[0] if len(only := self.parents[:2]) == 1 else None

    @cached_property
    def row(self) -> Any:
        if not may_add(self.request.user, self.kind):
            raise PermissionDenied
        return self.kind.new(self.parent)

    def heading(self) -> tuple[str, str]:
        facts = {"kind": self.kind.name, "parent": self.parent}
        if self.parent:
            return _("New %(kind)s for %(parent)s") % facts, url_of(self.parent)
        return _("New %(kind)s") % facts, reverse(self.kind.list_route)

    def get_initial(self) -> dict[str, Any]:
        if self.parent is None:
            return {}
        portfolio = owner_of(self.parent, "portfolio")
        networks = portfolio.networks.all()[:2]
        return {
            "valid_from": clock.now().astimezone(portfolio.zone).date(),
            "network": networks[0] if len(networks) == 1 else None,
        }

    def get(self, request: Any, *args: Any, **kwargs: Any) -> HttpResponse:
        return self.ask_for_parent() or super().get(request, *args, **kwargs)

    def post(self, request: Any, *args: Any, **kwargs: Any) -> HttpResponse:
        return self.ask_for_parent() or super().post(request, *args, **kwargs)

    def ask_for_parent(self) -> HttpResponse | None:
        if self.parent or self.kind.parent is None:
            return None
        text = self.request.GET.get("search", "")[:MAX_SEARCH_LENGTH].replace("\0", "")
        parents = matching(self.parents, self.kind.parent_kind.search, text)[: OFFERED_PARENTS + 1]
        context = {
            "kind": self.kind,
            "parents": list(parents)[:OFFERED_PARENTS],
            "has_more": len(parents) > OFFERED_PARENTS,
            "search": text,
            "may_add_parent": may_add(self.request.user, self.kind.parent_kind),
        }
        return render(self.request, "console/register/choose_parent.html", context)


class RecordAction(OfKind, Action):
    roles = ADMINS

    def page_of(self, row: Any) -> str:
        return url_of(row)


class Retire(RecordAction):
    def act(self, row: Any) -> str:
        retire_record(row, self.author)
        return _("Retired %s.") % row


class Restore(RecordAction):
    def act(self, row: Any) -> str:
        restore_record(row, self.author)
        return _("Restored %s.") % row
