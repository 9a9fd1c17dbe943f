"""The ledger's explorer: its entries, their proofs, and how the last check went."""

import json
from datetime import UTC
from itertools import islice
from typing import Any

import django_filters
import django_tables2 as tables
from django.core.exceptions import PermissionDenied
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponseBase, JsonResponse
from django.shortcuts import redirect
from django.urls import path, reverse
from django.utils.html import format_html
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.bookings.ledger_search import found_by, sees_every_entry, visible_entries
from aggregator.models import SettlementLine
from aggregator.settlement.statements import READERS
from blockchain.format import Document
from blockchain.ledger import export
from blockchain.models import PAGE, Audit, Entry
from blockchain.proofs import inclusion_proof, latest_checkpoint
from blockchain.tasks import audit_on_request
from blockchain.verifier import BrokenLedgerError, verify_proof
from feids.background import nudge
from gridtender.console.columns import MomentColumn
from gridtender.console.pages import RolePage, TablePage
from gridtender.http.streaming import ChunkedResponse
from timeseries.errors import ConflictError


class EntryTable(tables.Table):
    seq = tables.Column(_("Entry"), linkify=True, attrs={"cell": {"class": "number"}})
    recorded_at = MomentColumn(_("Time"), order_by="seq")
    kind = tables.Column(_("Step"), orderable=False)
    hash = tables.Column(_("Hash"), orderable=False)

    def render_hash(self, value: str) -> str:
        return format_html('<code class="nowrap">{}</code>', value[:16])

    def value_hash(self, value: str) -> str:
        return value


class EntryFilter(django_filters.FilterSet):
    search = django_filters.CharFilter(
        label=_("Event, number, hash, step or subject"),
        max_length=100,
        method="find",
    )

    def find(self, entries: QuerySet[Entry], _name: str, text: str) -> QuerySet[Entry]:
        return entries.filter(found_by(self.request.user, text))


class Explorer(TablePage):
    roles = READERS
    model = Entry
    table_class = EntryTable
    filterset_class = EntryFilter
    template_name = "console/money/ledger/explorer.html"
    title = _("Ledger")
    empty_text = _("No entries found.")

    def get_queryset(self) -> QuerySet[Entry]:
        return visible_entries(self.request.user).defer("payload").order_by("-seq")

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        audit, user = Audit.objects.last(), self.request.user
        return super().get_context_data(
            checkpoint=latest_checkpoint(),
            audit=audit,
            is_checking=self.request.GET.get("after") == str(audit.pk if audit else 0),
            may_check=FullCheck.opens_for(user),
            may_export=sees_every_entry(user),
            zone=UTC,
            **context,
        )


class FullCheck(RolePage):
    """It changes nothing, so a viewer may ask for one too."""

    def post(self, request: HttpRequest) -> HttpResponseBase:
        after = Audit.objects.values_list("pk", flat=True).last() or 0
        nudge(audit_on_request, after)
        return redirect(reverse("ledger", query={"after": after}))


class ExportFile(RolePage):
    """Up to the latest checkpoint, since a web server may lack the keys to sign another."""

    def get(self, request: HttpRequest) -> HttpResponseBase:
        if not sees_every_entry(request.user):
            raise PermissionDenied
        if (checkpoint := latest_checkpoint()) is None:
            raise Http404
        lines = (f"{json.dumps(record)}\n" for record in export(checkpoint))
        return ChunkedResponse(
            iter(lambda: "".join(islice(lines, PAGE)), ""),
            content_type="application/jsonl",
            headers=_saved_as(f"ledger-{checkpoint['size']}.jsonl"),
        )


class EntryPage(RolePage, DetailView):
    """With `?download`, the proof as a file for `ledger verify`."""

    roles = READERS
    model = Entry
    template_name = "console/money/ledger/entry.html"

    def get_queryset(self) -> QuerySet[Entry]:
        return visible_entries(self.request.user)

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        entry = self.object
        try:
            context["proof"] = inclusion_proof(entry)
            verify_proof(context["proof"])
        except ConflictError:
            pass
        except BrokenLedgerError as fault:
            context["fault"] = fault
        return super().get_context_data(
            zone=UTC,
            payload=json.dumps(entry.payload, indent=2, sort_keys=True, ensure_ascii=False),
            line=self.permitted(SettlementLine.objects.filter(entry_seq=entry.seq)).first(),
            **context,
        )

    def render_to_response(self, context: dict[str, Any], **options: Any) -> Any:
        if "download" in self.request.GET and "proof" in context:
            return _download(context["proof"], f"proof-{self.object.seq}")
        return super().render_to_response(context, **options)


class CheckpointFile(RolePage):
    roles = READERS

    def get(self, request: HttpRequest) -> HttpResponseBase:
        if (checkpoint := latest_checkpoint()) is None:
            raise Http404
        return _download(checkpoint, f"checkpoint-{checkpoint['size']}")


def _download(document: Document, name: str) -> JsonResponse:
    return JsonResponse(document, headers=_saved_as(f"{name}.json"))


def _saved_as(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


urlpatterns = [
    path("ledger/", Explorer.as_view(), name="ledger"),
    path("ledger/<int:pk>/", EntryPage.as_view(), name="ledger-entry"),
    path("ledger/checkpoint/", CheckpointFile.as_view(), name="ledger-checkpoint"),
    path("ledger/check/", FullCheck.as_view(), name="ledger-check"),
    path("ledger/export/", ExportFile.as_view(), name="ledger-export"),
]
