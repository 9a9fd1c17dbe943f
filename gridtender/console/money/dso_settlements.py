"""A DSO's own settlement of a month: uploading it, and its differences from ours."""

from datetime import date
from functools import cached_property
from typing import Any

from django import forms
from django.contrib import messages
from django.urls import path, reverse
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.billing.comparison import MAX_ROWS, compare, upload_settlement
from aggregator.billing.readiness import first_open_month
from aggregator.models import Dso
from feids.access.rules import may
from feids.models.roles import ADMINS
from gridtender.console.money.books import books_url, month_in
from gridtender.console.pages import FormPage, RolePage

MAX_UPLOAD_MIB = 8


class Differences(RolePage, DetailView):
    queryset = Dso.objects.select_related("portfolio")
    template_name = "console/money/months/differences.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        dso = self.object
        month = month_in(self.request.GET, first_open_month(dso.portfolio))
        upload = dso.own_settlements.filter(month=month).first()
        rows = compare(upload) if upload else []
        return super().get_context_data(
            month=month,
            month_url=books_url("month-end", dso.portfolio_id, month),
            upload=upload,
            rows=rows,
            differing=sum(row.differs for row in rows),
            ours=sum(row.ours or 0 for row in rows),
            theirs=sum(row.theirs or 0 for row in rows),
            difference=sum(row.difference for row in rows),
            is_admin=may(self.request.user, dso, ADMINS),
            **context,
        )


class UploadForm(forms.Form):
    file = forms.FileField(
        help_text=_("CSV or xlsx, up to %(rows)s rows and %(size)s MB.")
        % {"rows": f"{MAX_ROWS:,}", "size": MAX_UPLOAD_MIB}
    )
    event_column = forms.CharField(
        label=_("Title of the column with the request's reference"),
        max_length=200,
        required=False,
        help_text=_("Leave blank if it is Event, Request, Reference or Order."),
    )
    amount_column = forms.CharField(
        label=_("Title of the column with the amount"),
        max_length=200,
        required=False,
        help_text=_("Leave blank if it is Amount or Net."),
    )
    decimal = forms.ChoiceField(
        label=_("Decimal mark"),
        required=False,
        choices=[("", _("Work it out")), (".", "1234.5"), (",", "1234,5")],
    )


class Upload(FormPage):
    model = Dso
    form_class = UploadForm
    max_body_bytes = MAX_UPLOAD_MIB * 1024 * 1024
    button = _("Compare")
    introduction = _(
        "Each row has a request's reference, and what the DSO will pay for it before VAT. "
        "Nothing on your statements changes."
    )

    @cached_property
    def dso(self) -> Dso:
        return self.addressed(Dso)

    @cached_property
    def month(self) -> date:
        return month_in(self.request.GET, first_open_month(self.dso.portfolio))

    def get_form_kwargs(self) -> dict[str, Any]:
        facts = {"dso": self.dso, "month": f"{self.month:%B %Y}"}
        self.title = _("%(dso)s's settlement for %(month)s") % facts
        query = {"month": f"{self.month:%Y-%m}"}
        self.back = reverse("dso-settlement", args=[self.dso.pk], query=query)
        return super().get_form_kwargs()

    def operate(self, fields: dict[str, Any]) -> str:
        file, decimal = fields.pop("file"), fields.pop("decimal") or None
        for warning in upload_settlement(
            self.dso, self.month, file, file.name, decimal=decimal, **fields
        ):
            messages.info(self.request, warning)
        return self.back


urlpatterns = [
    path("months/dsos/<int:pk>/", Differences.as_view(), name="dso-settlement"),
    path("months/dsos/<int:pk>/upload/", Upload.as_view(), name="dso-settlement-upload"),
]
