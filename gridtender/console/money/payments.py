"""Payment runs with their files for the bank, and the journal for the accounts."""

from collections import defaultdict
from decimal import Decimal
from functools import cached_property
from typing import Any

from django import forms
from django.contrib import messages
from django.core.paginator import Paginator
from django.db.models import Count
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import path
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.billing import journal, payments
from aggregator.billing.balances import waiting_months
from aggregator.billing.details import details_of
from aggregator.billing.models import PaymentRun, Transfer
from aggregator.settlement.periods import present_month, today_in
from feids.access.rules import may
from feids.models import Portfolio
from feids.models.roles import ADMINS, STAFF
from gridtender.console.money.books import BooksPage, books_url
from gridtender.console.money.documents import PaidForm, day_field
from gridtender.console.pages import Action, FormPage, RolePage
from timeseries.errors import InputError
from timeseries.tables import csv_lines

CSV = "text/csv; charset=utf-8"
LISTED = 10


def _download(content: Any, kind: str, name: str) -> HttpResponse:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return HttpResponse(content, kind, headers=headers)


class Payments(BooksPage):
    template_name = "console/money/payments/overview.html"
    title = _("Payments")

    def books(self, portfolio: Portfolio) -> dict[str, Any]:
        dues: dict[str, list[payments.Due]] = {outlook: [] for outlook in payments.Outlook}
        for due in payments.dues_of(portfolio):
            dues[due.outlook].append(due)
        runs = portfolio.payment_runs.annotate(count=Count("transfers")).order_by("-pk")
        return {
            "own": details_of(portfolio),
            "waiting_months": waiting_months(portfolio),
            "dues": dues,
            "sums": {outlook: _by_currency(each) for outlook, each in dues.items()},
            "no_account": dues[payments.Outlook.NO_ACCOUNT][:LISTED],
            "page": Paginator(runs, 24).get_page(self.request.GET.get("page")),
        }


def _by_currency(dues: list[payments.Due]) -> list[tuple[str, Decimal]]:
    sums: dict[str, Decimal] = defaultdict(Decimal)
    for due in dues:
        sums[due.currency] += due.amount
    return sorted(sums.items())


class PortfolioForm(FormPage):
    model = Portfolio

    @cached_property
    def portfolio(self) -> Portfolio:
        return self.addressed(Portfolio)

    def get_form_kwargs(self) -> dict[str, Any]:
        self.back = books_url("payments", self.portfolio.pk)
        return super().get_form_kwargs()


class RunForm(forms.Form):
    pay_on = day_field(_("The bank is to pay on"))


class StartRun(PortfolioForm):
    form_class = RunForm
    title = _("Start a payment run")
    introduction = _("No money moves until you give the run's file to your bank.")
    button = _("Start")

    def get_initial(self) -> dict[str, Any]:
        return {"pay_on": today_in(self.portfolio)}

    def operate(self, fields: dict[str, Any]) -> Any:
        runs = payments.start_runs(self.portfolio, fields["pay_on"], self.request.user.pk or 0)
        return runs[0] if len(runs) == 1 else self.back


class JournalForm(forms.Form):
    first = day_field(_("From"))
    last = day_field(_("Up to and including"))


class Journal(PortfolioForm):
    roles = STAFF
    form_class = JournalForm
    title = _("Export the journal")
    introduction = _(
        "It holds the documents that were issued, and the payments made, on these days."
    )
    button = _("Download CSV")

    def get_initial(self) -> dict[str, Any]:
        return {"first": present_month(self.portfolio), "last": today_in(self.portfolio)}

    def submit(self, form: Any) -> HttpResponse:
        first, last = form.cleaned_data["first"], form.cleaned_data["last"]
        if last < first:
            raise InputError(str(_("This day comes before the first.")), field="last")
        lines = csv_lines(journal.COLUMNS, journal.journal_rows(self.portfolio, first, last))
        return _download(lines, CSV, f"journal-{first}-to-{last}.csv")


class RunPage(RolePage, DetailView):
    queryset = PaymentRun.objects.select_related("portfolio")
    context_object_name = "run"
    template_name = "console/money/payments/run.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        transfers = self.object.transfers.select_related("customer", "payee")
        return super().get_context_data(
            page=Paginator(transfers, 100).get_page(self.request.GET.get("page")),
            back=books_url("payments", self.object.portfolio_id),
            is_admin=may(self.request.user, self.object, ADMINS),
            **context,
        )


class RunFile(RolePage):
    """It holds whole account numbers. `?format=csv`, or else the SEPA file."""

    model = PaymentRun
    roles = ADMINS

    def get(self, request: HttpRequest, pk: int) -> HttpResponse:
        # Imported late: workers render parts of pages, and none of them writes for a bank.
        from aggregator.billing.bank_files import csv_file, sepa_file

        run = self.addressed(PaymentRun)
        try:
            if request.GET.get("format") == "csv":
                return _download(csv_file(run), CSV, f"payment-run-{run.pk}.csv")
            return _download(sepa_file(run), "application/xml", f"payment-run-{run.pk}.xml")
        except InputError as error:
            messages.error(request, str(error))
            return redirect(run)


class MarkRunPaid(FormPage):
    model = PaymentRun
    form_class = PaidForm
    introduction = _("If the bank sent a transfer back, mark that one as returned afterwards.")

    @cached_property
    def run(self) -> PaymentRun:
        return self.addressed(PaymentRun)

    def get_initial(self) -> dict[str, Any]:
        self.title, self.back = _("%s was paid") % self.run, self.run.get_absolute_url()
        return {"paid_on": min(self.run.pay_on, today_in(self.run.portfolio))}

    def operate(self, fields: dict[str, Any]) -> PaymentRun:
        payments.mark_run_paid(self.run, fields["paid_on"], self.request.user.pk or 0)
        return self.run


class CancelRun(Action):
    model = PaymentRun
    roles = ADMINS

    def act(self, run: PaymentRun) -> str:
        payments.cancel_run(run, self.request.user.pk or 0)
        return str(_("The run is cancelled, and its documents are open again."))


class MarkReturned(Action):
    model = Transfer
    roles = ADMINS

    def act(self, transfer: Transfer) -> str:
        payments.mark_returned(transfer, self.request.user.pk or 0)
        return _("The next run pays %s again. Check their bank account first.") % transfer.customer


urlpatterns = [
    path("payments/", Payments.as_view(), name="payments"),
    path("payments/portfolios/<int:pk>/start/", StartRun.as_view(), name="payment-run-start"),
    path("payments/portfolios/<int:pk>/journal/", Journal.as_view(), name="journal"),
    path("payments/runs/<int:pk>/", RunPage.as_view(), name="payment-run"),
    path("payments/runs/<int:pk>/file/", RunFile.as_view(), name="payment-run-file"),
    path("payments/runs/<int:pk>/paid/", MarkRunPaid.as_view(), name="payment-run-paid"),
    path("payments/runs/<int:pk>/cancel/", CancelRun.as_view(), name="payment-run-cancel"),
    path("payments/transfers/<int:pk>/returned/", MarkReturned.as_view(), name="transfer-returned"),
]
