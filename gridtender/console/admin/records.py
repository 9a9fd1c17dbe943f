"""Django admin, with the same rows, rules and change log as the console."""

from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import Http404, HttpRequest
from django.shortcuts import redirect

from aggregator.models import Booking, Event, Settlement
from aggregator.register.forms import RecordForm
from aggregator.register.inputs import form_field
from aggregator.register.kinds import KINDS, RecordKind, kind_of, url_of
from aggregator.register.operations import save_record
from blockchain.models import Entry
from feids.access.changes import Author
from feids.access.roles import has_every_portfolio, holds
from feids.access.rules import may, permitted
from feids.models import Change, Portfolio
from feids.models.reach import path_to
from feids.models.roles import ADMINS, STAFF
from grid.models import Network
from gridtender.console.admin.site import site


class ReadOnlyAdmin(admin.ModelAdmin):
    actions = None
    view_on_site = False

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return permitted(request.user, super().get_queryset(request), STAFF)

    def has_view_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return holds(request.user, STAFF)

    def has_module_permission(self, request: HttpRequest) -> bool:
        return self.has_view_permission(request)

    def has_add_permission(self, request: HttpRequest) -> bool:
        return False

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False


class RecordAdmin(ReadOnlyAdmin):
    form = RecordForm

    def __init__(self, model: Any, admin_site: admin.AdminSite) -> None:
        super().__init__(model, admin_site)
        self.kind: RecordKind = kind_of(model)
        parent = [self.kind.parent] if self.kind.parent else []
        shown = {
            "fields": [*parent, *(field.name for field in self.kind.fields), "retired_at"],
            "readonly_fields": ["retired_at"],
            "list_display": ["__str__", *parent, *self.kind.columns, "retired_at"],
            "search_fields": self.kind.search,
            "autocomplete_fields": parent,
        }
        vars(self).update(shown)

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        return permitted(request.user, self.kind.rows(), STAFF)

    def has_add_permission(self, request: HttpRequest) -> bool:
        return (holds if self.kind.parent else has_every_portfolio)(request.user, ADMINS)

    def has_change_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return may(request.user, obj, ADMINS) if obj else holds(request.user, ADMINS)

    def formfield_for_dbfield(self, db_field: Any, request: Any, **options: Any) -> Any:
        if not db_field.is_relation:
            return form_field(db_field)
        if path_to("portfolio", model := db_field.related_model):
            options["queryset"] = permitted(request.user, model.objects.all(), ADMINS)
        return self.formfield_for_foreignkey(db_field, request, **options)

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        save_record(obj, Author.of(request, Change.Channel.ADMIN))

    def history_view(self, request: HttpRequest, object_id: str, extra_context: Any = None) -> Any:
        row = self.get_object(request, object_id)
        if row is None:
            raise Http404
        return redirect(f"{url_of(row)}#changes")

    # Django's own log would be a second copy of customers' names, which erasure does not reach.

    def log_addition(self, *args: Any) -> Any:
        pass

    def log_change(self, *args: Any) -> Any:
        pass


class EntryAdmin(ReadOnlyAdmin):
    list_display = ["seq", "recorded_at", "kind"]
    ordering = ["-seq"]
    show_full_result_count = False

    def get_queryset(self, request: HttpRequest) -> QuerySet[Any]:
        if has_every_portfolio(request.user, STAFF):
            return Entry.objects.order_by("-seq")
        portfolios = permitted(request.user, Portfolio.objects.all(), STAFF)
        subjects = [portfolio.subject for portfolio in portfolios]
        return Entry.objects.filter(subjects__overlap=subjects).order_by("-seq")


for kind in KINDS:
    site.register(kind.model, RecordAdmin)
site.register(Entry, EntryAdmin)
site.register(Network, ReadOnlyAdmin, search_fields=["name"])
site.register(
    Event,
    ReadOnlyAdmin,
    list_display=["reference", "dso", "point", "start", "end", "status"],
    list_filter=["status"],
    search_fields=["reference"],
)
site.register(Booking, ReadOnlyAdmin, list_display=["site", "event", "start", "state"])
site.register(
    Settlement, ReadOnlyAdmin, list_display=["event", "settled_at", "revenue", "currency"]
)
site.register(
    Change,
    ReadOnlyAdmin,
    list_display=["changed_at", "author", "action", "model", "label"],
    search_fields=["label", "author"],
)
