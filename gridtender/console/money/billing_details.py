"""Entering what documents and payments need: for the aggregator, its DSOs and its customers."""

from functools import cached_property
from typing import Any

from django import forms
from django.contrib import messages
from django.core.exceptions import ValidationError
from django.core.paginator import Paginator
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import path
from django.utils.translation import gettext_lazy as _

from aggregator.billing import details_file
from aggregator.billing.details import (
    Account,
    details_of,
    remove_account,
    save_details,
    set_account,
)
from aggregator.billing.models import CustomerDetails, DsoDetails, OwnDetails
from aggregator.models import Dso
from aggregator.register.filters import MAX_SEARCH_LENGTH, matching
from feids.access.changes import Author
from feids.models import Change, Customer, Portfolio
from feids.models.reach import owner_of
from feids.models.roles import ADMINS
from gridtender.console.money.books import BooksPage, books_url
from gridtender.console.pages import FormPage, RolePage
from timeseries.tables import csv_lines

MAX_UPLOAD_MIB = 8
ADDRESS = ["legal_name", "street", "postcode", "town", "country", "tax_id"]
TRADING = [*ADDRESS, "vat", "vat_percent", "payment_days"]
ACCOUNT = ["iban", "bic", "account_holder", "remove_account"]


class BillingOverview(BooksPage):
    template_name = "console/money/billing/overview.html"
    title = _("Billing details")

    def books(self, portfolio: Portfolio) -> dict[str, Any]:
        search = self.request.GET.get("search", "")[:MAX_SEARCH_LENGTH].replace("\0", "")
        customers = matching(details_file.customers_of(portfolio), ("reference", "name"), search)
        page = Paginator(customers, 50).get_page(self.request.GET.get("page"))
        dsos = Dso.objects.filter(portfolio=portfolio).select_related("billing")
        return {
            "own": details_of(portfolio),
            "dsos": [*map(details_of, dsos)],
            "customers": [*map(details_of, page)],
            "page": page,
            "search": search,
        }


class AccountForm(forms.ModelForm):
    """It never shows the stored account, so what is left blank stays."""

    iban = forms.CharField(label="IBAN", max_length=60, required=False)
    bic = forms.CharField(label="BIC", max_length=20, required=False)
    account_holder = forms.CharField(
        max_length=70, required=False, help_text=_("If the bank knows another name.")
    )
    remove_account = forms.BooleanField(label=_("Remove the bank account"), required=False)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.fields["iban"].widget.attrs["autocomplete"] = "off"
        if shown := self.instance.masked_iban:
            self.fields["iban"].help_text = _("Now %s. Leave blank to keep it.") % shown
        else:
            del self.fields["remove_account"]

    def clean(self) -> Any:
        typed = self.cleaned_data
        if typed.get("remove_account"):
            remove_account(self.instance)
        try:
            given = (typed.get(name, "") for name in ("account_holder", "iban", "bic"))
            set_account(self.instance, Account(*given))
        except ValidationError as error:
            self.add_error(None, error)
        return super().clean()


class OwnForm(AccountForm):
    field_order = [*ADDRESS, *ACCOUNT]

    class Meta:
        model = OwnDetails
        fields = [
            *(*ADDRESS, "minimum_payment", "retention_years", "receivables_account"),
            *("payables_account", "revenue_account", "costs_account", "output_vat_account"),
            *("input_vat_account", "bank_account"),
        ]
        help_texts = {"legal_name": _("Your company's.")}


class CustomerForm(AccountForm):
    class Meta:
        model = CustomerDetails
        fields = [*TRADING, "self_billing_agreed_on", "self_billing_evidence"]
        widgets = {"self_billing_agreed_on": forms.DateInput({"type": "date"}, "%Y-%m-%d")}
        help_texts = {"vat": _("The customer is the supplier. A household is not registered.")}


class DsoForm(forms.ModelForm):
    class Meta:
        model = DsoDetails
        fields = TRADING
        help_texts = {"vat": _("On your invoices, on which you are the supplier.")}


class EditDetails(FormPage):
    model: Any = None
    template_name = "console/money/billing/form.html"

    @cached_property
    def details(self) -> Any:
        return details_of(self.addressed(self.model))

    def get_form_kwargs(self) -> dict[str, Any]:
        self.title = _("Billing details of %s") % self.details
        self.back = books_url("billing", owner_of(self.details, "portfolio").pk)
        return super().get_form_kwargs() | {"instance": self.details}

    def operate(self, fields: dict[str, Any]) -> str:
        save_details(self.details, self.author)
        missing = ", ".join(self.details.missing)
        text = _("Saved. Still missing: %s.") % missing if missing else _("Saved.")
        messages.success(self.request, text)
        return self.back


class EditOwn(EditDetails):
    model = Portfolio
    form_class = OwnForm


class EditDso(EditDetails):
    model = Dso
    form_class = DsoForm


class EditCustomer(EditDetails):
    model = Customer
    form_class = CustomerForm


class ExportDetails(RolePage):
    model = Portfolio
    roles = ADMINS

    def get(self, request: HttpRequest, pk: int) -> HttpResponse:
        lines = csv_lines(
            details_file.COLUMNS, details_file.details_rows(self.addressed(Portfolio))
        )
        headers = {"Content-Disposition": 'attachment; filename="billing-details.csv"'}
        return HttpResponse(lines, "text/csv; charset=utf-8", headers=headers)


class ImportForm(forms.Form):
    file = forms.FileField(
        help_text=_("CSV or xlsx, up to %(rows)s rows and %(size)s MB.")
        % {"rows": f"{details_file.MAX_ROWS:,}", "size": MAX_UPLOAD_MIB}
    )
    date_order = forms.ChoiceField(
        label=_("Dates"),
        required=False,
        choices=[("", _("Work it out")), ("dmy", _("Day first")), ("mdy", _("Month first"))],
    )


class ImportDetails(FormPage):
    model = Portfolio
    form_class = ImportForm
    max_body_bytes = MAX_UPLOAD_MIB * 1024 * 1024
    title = _("Import customers' billing details")
    introduction = _(
        "Export the customers' table, fill it in, and choose it here. A blank cell leaves its "
        "value alone. Under vat, write a rate like 21, or reverse charge, or not registered."
    )
    button = _("Import")

    @cached_property
    def portfolio(self) -> Portfolio:
        return self.addressed(Portfolio)

    def get_form_kwargs(self) -> dict[str, Any]:
        self.back = books_url("billing", self.portfolio.pk)
        return super().get_form_kwargs()

    def submit(self, form: Any) -> HttpResponse:
        fields, author = form.cleaned_data, Author.of(self.request, Change.Channel.IMPORT)
        try:
            changed, warnings = details_file.import_details(
                self.portfolio, fields["file"], author, date_order=fields["date_order"] or None
            )
        except details_file.FileFaultsError as error:
            form.add_error(None, [str(error), *map(str, error.faults)])
            return self.form_invalid(form)
        done = _("Customers whose details changed: %s.") % f"{changed:,}"
        messages.success(self.request, " ".join([done, *warnings]))
        return redirect(self.back)


urlpatterns = [
    path("billing/", BillingOverview.as_view(), name="billing"),
    path("billing/portfolios/<int:pk>/", EditOwn.as_view(), name="portfolio-billing"),
    path("billing/portfolios/<int:pk>/export/", ExportDetails.as_view(), name="billing-export"),
    path("billing/portfolios/<int:pk>/import/", ImportDetails.as_view(), name="billing-import"),
    path("billing/dsos/<int:pk>/", EditDso.as_view(), name="dso-billing"),
    path("billing/customers/<int:pk>/", EditCustomer.as_view(), name="customer-billing"),
]
