"""Importing and exporting the portfolio file. An import is shown first, then confirmed."""

import io
import secrets
from functools import cached_property
from typing import Any

from django import forms
from django.contrib import messages
from django.core.cache import cache
from django.http import FileResponse, HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect
from django.urls import path
from django.utils.text import slugify
from django.utils.translation import gettext_lazy as _

from aggregator.register.bulk.exporting import Format, export_portfolio, write_template
from aggregator.register.bulk.importing import MAX_ERRORS, MAX_ROWS, import_portfolio
from feids.access.changes import Author
from feids.models import Change, Portfolio
from gridtender.console.pages import FormPage, RolePage
from gridtender.console.register.changes import ChangeTable
from timeseries.errors import InputError

MAX_UPLOAD_MIB = 32
KEPT_SECONDS = 30 * 60
READING_OPTIONS = ("decimal", "date_order")


class UploadForm(forms.Form):
    file = forms.FileField(
        help_text=_("CSV or xlsx, up to %(rows)s rows and %(size)s MB.")
        % {"rows": f"{MAX_ROWS:,}", "size": MAX_UPLOAD_MIB}
    )
    decimal = forms.ChoiceField(
        label=_("Decimal mark"),
        required=False,
        choices=[("", _("Work it out")), (".", "1234.5"), (",", "1234,5")],
    )
    date_order = forms.ChoiceField(
        label=_("Dates"),
        required=False,
        choices=[("", _("Work it out")), ("dmy", _("Day first")), ("mdy", _("Month first"))],
    )


class ImportPage(FormPage):
    form_class = UploadForm
    template_name = "console/register/import.html"
    max_body_bytes = MAX_UPLOAD_MIB * 1024 * 1024

    @cached_property
    def portfolio(self) -> Portfolio:
        return self.addressed(Portfolio)

    @property
    def author(self) -> Author:
        return Author.of(self.request, Change.Channel.IMPORT)

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(portfolio=self.portfolio, max_errors=MAX_ERRORS, **context)

    def post(self, request: HttpRequest, *args: Any, **kwargs: Any) -> HttpResponse:
        if ticket := request.POST.get("ticket"):
            return self.confirm(ticket)
        return super().post(request, *args, **kwargs)

    def submit(self, form: Any) -> HttpResponse:
        content = form.cleaned_data["file"].read()
        options = {name: form.cleaned_data[name] or None for name in READING_OPTIONS}
        outcome = import_portfolio(
            self.portfolio, io.BytesIO(content), self.author, preview=True, **options
        )
        ticket = secrets.token_hex(16)
        if not outcome.errors:
            cache.set(self._key(ticket), (content, options), KEPT_SECONDS)
        changes = ChangeTable(
            outcome.first_changes, orderable=False, exclude=["changed_at", "author"]
        )
        return self.render_to_response(
            self.get_context_data(form=form, outcome=outcome, ticket=ticket, changes=changes)
        )

    def confirm(self, ticket: str) -> HttpResponse:
        key = self._key(slugify(ticket[:32]))
        content, options = cache.get(key, (None, None))
        cache.delete(key)
        try:
            if content is None:
                raise InputError(str(_("The preview has expired. Choose the file again.")))
            outcome = import_portfolio(self.portfolio, io.BytesIO(content), self.author, **options)
        except InputError as error:
            messages.error(self.request, str(error))
            return redirect(self.request.path)
        if outcome.errors:
            return self.render_to_response(
                self.get_context_data(form=UploadForm(), outcome=outcome)
            )
        messages.success(self.request, _("Imported %s rows.") % f"{outcome.rows:,}")
        return redirect(self.portfolio)

    def _key(self, ticket: str) -> str:
        return f"portfolio-file:{self.request.user.pk}:{self.portfolio.pk}:{ticket}"


class Download(RolePage):
    """The portfolio's file, or with no portfolio the empty template. `?format=xlsx` or `csv`."""

    def get(self, request: HttpRequest, pk: int | None = None) -> HttpResponseBase:
        file, name = io.BytesIO(), "portfolio-template"
        format: Format = "xlsx" if request.GET.get("format") == "xlsx" else "csv"
        if pk is None:
            write_template(file, format)
        else:
            portfolio = self.addressed(Portfolio)
            export_portfolio(portfolio, file, format)
            name = slugify(portfolio.name) or "portfolio"
        file.seek(0)
        return FileResponse(file, as_attachment=True, filename=f"{name}.{format}")


urlpatterns = [
    path("portfolios/template/", Download.as_view(), name="portfolio-template"),
    path("portfolios/<int:pk>/export/", Download.as_view(), name="portfolio-export"),
    path("portfolios/<int:pk>/import/", ImportPage.as_view(), name="portfolio-import"),
]
