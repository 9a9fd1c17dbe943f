"""Invoices, self-billed statements and credit notes."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request

from aggregator.billing.downloads import document_download
from aggregator.billing.models import Document
from aggregator.protocols.rest.statements import MonthField, PartyFilter
from aggregator.settlement.statements import READERS
from feids.protocols.rest.views import RoleViewSet


class DocumentSerializer(serializers.ModelSerializer):
    month = MonthField()
    state = serializers.ChoiceField(Document.State.choices)
    ledger_entry = serializers.IntegerField(source="entry_seq")

    class Meta:
        model = Document
        fields = [
            *("id", "number", "kind", "customer", "dso", "month", "issued_on", "due_on"),
            *("currency", "net", "vat", "vat_percent", "vat_amount", "gross", "cancels"),
            *("state", "paid_on", "ledger_entry"),
        ]


class DocumentWithContentSerializer(DocumentSerializer):
    content = serializers.JSONField(source="paper.content", allow_null=True)

    class Meta(DocumentSerializer.Meta):
        fields = [*DocumentSerializer.Meta.fields, "content"]


class DocumentViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, RoleViewSet):
    queryset = Document.objects.all()
    filterset_class = PartyFilter
    read_roles = READERS

    def get_serializer_class(self) -> type[DocumentSerializer]:
        return DocumentWithContentSerializer if self.action == "retrieve" else DocumentSerializer

    @extend_schema(responses={(200, "application/pdf"): bytes})
    @action(detail=True)
    def pdf(self, request: Request, pk: Any) -> Any:
        return document_download(self.get_object())

    def perform_content_negotiation(self, request: Request, force: bool = False) -> Any:
        """A client may ask for application/pdf, which no renderer makes."""
        return super().perform_content_negotiation(request, force or self.action == "pdf")
