"""Invoices, self-billed statements and credit notes: reading, correcting and marking them paid."""

from functools import cached_property
from typing import Any

import django_filters
import django_tables2 as tables
from django import forms
from django.contrib import messages
from django.db.models import Q, QuerySet
from django.db.models.functions import Coalesce
from django.http import HttpRequest, HttpResponse
from django.urls import path
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.billing.documents import MAX_REASON_CHARACTERS, correct_document
from aggregator.billing.downloads import document_download
from aggregator.billing.models import Document, Paper
from aggregator.billing.models.document import UNPAID
from aggregator.billing.payments import mark_paid
from aggregator.register.filters import IdFilter, SearchFilter
from aggregator.settlement.periods import month_text, today_in
from aggregator.settlement.statements import READERS, statement_url
from feids.access.rules import may
from feids.models.roles import ADMINS
from gridtender.console import formats
from gridtender.console.columns import FigureColumn
from gridtender.console.pages import Action, FormPage, RolePage, TablePage

NOWRAP = {"td": {"class": "nowrap"}}


class DocumentTable(tables.Table):
    number = tables.Column(_("Number"), linkify=True, attrs=NOWRAP)
    name = tables.Column(_("For"))
    kind = tables.Column(_("Kind"))
    period = tables.Column(_("Month"), attrs=NOWRAP)
    due_on = tables.DateColumn("Y-m-d", verbose_name=_("Due"), attrs=NOWRAP)
    gross = FigureColumn(_("With VAT"), "", 2)
    currency = tables.Column(_("Currency"))
    state = tables.Column(_("Payment"), orderable=False)

    def render_state(self, value: Any) -> str:
        return formats.badge(value.value, value.label)

    def value_state(self, value: Any) -> str:
        return value.value


class DocumentFilter(SearchFilter):
    searched = ("number", "name", "customer__reference")

    month = django_filters.CharFilter(
        "period", "startswith", label=_("Month, like 2030-06"), max_length=7
    )
    kind = django_filters.ChoiceFilter(
        choices=Document.Kind.choices, empty_label=_("Any"), label=_("Kind")
    )
    payment = django_filters.ChoiceFilter(
        choices=[("open", _("Open")), ("paid", _("Paid"))],
        empty_label=_("Any"),
        label=_("Payment"),
        method="by_payment",
    )
    portfolio = IdFilter("portfolio")

    def by_payment(self, rows: QuerySet[Any], _name: str, value: str) -> QuerySet[Any]:
        return rows.filter(UNPAID if value == "open" else Q(paid_on__isnull=False))


class DocumentList(TablePage):
    roles = READERS
    queryset = Document.objects.annotate(
        name=Coalesce("customer__name", "dso__name"), period=month_text("month")
    )
    table_class = DocumentTable
    filterset_class = DocumentFilter
    title = _("Documents")
    empty_text = _("No documents here. They are issued when a month is closed.")


class DocumentPage(RolePage, DetailView):
    roles = READERS
    queryset = Document.objects.select_related("customer", "dso", "cancels", "cancelled_by")
    template_name = "console/money/billing/document.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        each = self.object
        return super().get_context_data(
            paper=Paper.objects.defer("pdf").filter(document=each).first(),
            statement_url=statement_url(each.customer_id, each.dso_id, f"{each.month:%Y-%m}"),
            is_admin=may(self.request.user, each, ADMINS),
            **context,
        )


class DocumentFile(RolePage):
    roles = READERS
    model = Document

    def get(self, request: HttpRequest, pk: int) -> HttpResponse:
        return document_download(self.addressed(Document))


class DocumentForm(FormPage):
    model = Document
    heading: Any = ""

    @cached_property
    def document(self) -> Document:
        return self.addressed(Document)

    def get_form_kwargs(self) -> dict[str, Any]:
        self.title, self.back = self.heading % self.document, self.document.get_absolute_url()
        return super().get_form_kwargs()


class ReasonForm(forms.Form):
    reason = forms.CharField(
        max_length=MAX_REASON_CHARACTERS, help_text=_("It is printed on the credit note.")
    )


class CorrectDocument(DocumentForm):
    form_class = ReasonForm
    heading = _("Correct %s")
    introduction = _(
        "A credit note cancels it in full, and a new document is issued with the billing details "
        "as they are now, so put those right first. To change an amount, correct the readings or "
        "decide a dispute instead."
    )
    button = _("Cancel and reissue")

    def operate(self, fields: dict[str, Any]) -> Document:
        new = correct_document(self.document.pk, fields["reason"])
        facts = {"new": new, "old": self.document}
        messages.success(self.request, _("%(new)s replaces %(old)s.") % facts)
        return new


def day_field(label: Any = None) -> forms.DateField:
    return forms.DateField(label=label, widget=forms.DateInput({"type": "date"}, "%Y-%m-%d"))


class PaidForm(forms.Form):
    paid_on = day_field()


class MarkPaid(DocumentForm):
    form_class = PaidForm
    heading = _("Mark %s paid")

    def get_initial(self) -> dict[str, Any]:
        return {"paid_on": today_in(self.document.portfolio)}

    def operate(self, fields: dict[str, Any]) -> Document:
        mark_paid(self.document, fields["paid_on"], self.request.user.pk or 0)
        return self.document


class MarkUnpaid(Action):
    model = Document
    roles = ADMINS

    def act(self, document: Document) -> str:
        mark_paid(document, None, self.request.user.pk or 0)
        return _("%s is open again.") % document


urlpatterns = [
    path("documents/", DocumentList.as_view(), name="documents"),
    path("documents/<int:pk>/", DocumentPage.as_view(), name="document"),
    path("documents/<int:pk>/pdf/", DocumentFile.as_view(), name="document-pdf"),
    path("documents/<int:pk>/correct/", CorrectDocument.as_view(), name="document-correct"),
    path("documents/<int:pk>/paid/", MarkPaid.as_view(), name="document-paid"),
    path("documents/<int:pk>/unpaid/", MarkUnpaid.as_view(), name="document-unpaid"),
]
