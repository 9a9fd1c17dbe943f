"""Setting up UFTP: keys and endpoints on a DSO's record, and the dialect on each contract."""

from typing import Any

from django import forms
from django.contrib import messages
from django.db import transaction
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import path, reverse
from django.utils.functional import cached_property
from django.utils.translation import gettext_lazy as _

from aggregator.models import Dso, DsoContract
from aggregator.protocols.uftp.models import Dialect, Link
from aggregator.protocols.uftp.signing import key_bytes, new_private_key
from feids.access.changes import change_to, difference, values_of
from feids.models import Change
from gridtender.console.pages import FormPage
from timeseries.errors import InputError


def validate_key(key: str) -> None:
    try:
        key_bytes(key)
    except InputError as error:
        raise forms.ValidationError(str(error)) from None


class LinkForm(forms.ModelForm):
    own_key = forms.CharField(
        label=_("Your private key"),
        required=False,
        max_length=100,
        validators=[validate_key],
        widget=forms.PasswordInput({"autocomplete": "off"}),
        help_text=_("Only to bring or replace one. Left blank, it is made for you, or kept."),
    )

    class Meta:
        model = Link
        fields = [
            "own_domain",
            "own_key",
            "dso_domain",
            "dso_key",
            "endpoint",
            "timezone",
            "prognosis_hour",
            "certificate",
            "allow_private",
            "is_active",
        ]
        widgets = {"certificate": forms.Textarea({"rows": 3})}

    def clean_dso_key(self) -> str:
        for key in self.cleaned_data["dso_key"].split():
            validate_key(key)
        return self.cleaned_data["dso_key"]


class DialectForm(forms.ModelForm):
    class Meta:
        model = Dialect
        fields = [
            "version",
            "power",
            "offer_minutes",
            "baseline_reference",
            "settlement_margin_share",
        ]


class SettingsPage(FormPage):
    """Edits the one row that hangs on a `model`'s row, and makes it if need be."""

    model: Any
    row: Any

    @cached_property
    def parent(self) -> Any:
        return self.addressed(self.model)

    @property
    def back(self) -> str:
        return reverse("uftp", args=[getattr(self.parent, "dso_id", self.parent.pk)])

    def get_form_kwargs(self) -> dict[str, Any]:
        self.before = values_of(self.row) if self.row.pk else None
        return {**super().get_form_kwargs(), "instance": self.row}

    @transaction.atomic
    def submit(self, form: Any) -> HttpResponse:
        if change := difference(form.save(), self.author, self.before):
            change.save()
        messages.success(self.request, _("Saved."))
        return redirect(self.back)


class EditLink(SettingsPage):
    model = Dso
    form_class = LinkForm
    title = _("UFTP keys and endpoint")
    introduction = _("Ask the DSO for its domain, key and endpoint. Nothing is looked up in DNS.")

    @cached_property
    def row(self) -> Link:
        dso = self.parent
        return getattr(dso, "uftp_link", None) or Link(dso=dso, timezone=dso.portfolio.timezone)

    @transaction.atomic
    def submit(self, form: Any) -> HttpResponse:
        link, given = self.row, form.cleaned_data["own_key"]
        # A domain publishes one key, whichever DSO it talks to.
        same_domain = self.permitted(Link.objects.filter(own_domain=link.own_domain))
        shared = same_domain.values_list("private_key", flat=True).first()
        link.private_key = given or shared or link.private_key or new_private_key()
        response = super().submit(form)
        for other in same_domain if given else ():
            other.private_key = given
            other.save(update_fields=["private_key"])
            after = {"public key": other.public_key}
            change_to(other, self.author, Change.Action.CHANGED, after=after).save()
        return response


class EditDialect(SettingsPage):
    model = DsoContract
    form_class = DialectForm
    title = _("The contract's UFTP terms")

    @cached_property
    def row(self) -> Dialect:
        return getattr(self.parent, "uftp_dialect", None) or Dialect(contract=self.parent)


urlpatterns = [
    path("dsos/<int:pk>/uftp/edit/", EditLink.as_view(), name="uftp-edit"),
    path("dso-contracts/<int:pk>/uftp/", EditDialect.as_view(), name="uftp-terms"),
]
