"""The ledger's explorer: its entries, their proofs, and how the last check went."""

import json
from datetime import UTC
from typing import Any

import django_filters
import django_tables2 as tables
from django.db.models import QuerySet
from django.http import Http404, HttpRequest, HttpResponseBase, JsonResponse
from django.urls import path
from django.utils.html import format_html
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.bookings.ledger_search import search_entries, visible_entries
from aggregator.models import SettlementLine
from aggregator.settlement.statements import READERS
from blockchain.format import Document
from blockchain.models import Audit, Entry
from blockchain.proofs import inclusion_proof, latest_checkpoint
from blockchain.verifier import BrokenLedgerError, verify_proof
from gridtender.console.columns import MomentColumn
from gridtender.console.pages import RolePage, TablePage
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
        label=_("Number, hash, step, event id or subject"),
        max_length=100,
        method=lambda entries, _name, text: search_entries(entries, text),
    )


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
        facts = {"checkpoint": latest_checkpoint(), "audit": Audit.objects.last(), "zone": UTC}
        return super().get_context_data(**facts, **context)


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
    headers = {"Content-Disposition": f'attachment; filename="{name}.json"'}
    return JsonResponse(document, headers=headers)


urlpatterns = [
    path("ledger/", Explorer.as_view(), name="ledger"),
    path("ledger/<int:pk>/", EntryPage.as_view(), name="ledger-entry"),
    path("ledger/checkpoint/", CheckpointFile.as_view(), name="ledger-checkpoint"),
]
