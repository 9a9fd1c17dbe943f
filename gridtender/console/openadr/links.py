"""Connecting to a DSO's VTN, and what has come from it."""

from functools import cached_property
from typing import Any

from django import forms
from django.contrib import messages
from django.db import transaction
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import path
from django.utils.translation import gettext
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.models import Dso
from aggregator.protocols.openadr.models import Link
from feids.access.changes import change_to, difference, values_of
from feids.access.rules import may
from feids.models import Change
from feids.models.roles import ADMINS
from gridtender.console.pages import FormPage, RolePage
from timeseries import clock
from timeseries.errors import InputError

SHOWN_NOTICES = 50


class LinkPage(RolePage, DetailView):
    queryset = Dso.objects.select_related("portfolio", "vtn_link")
    template_name = "console/openadr/link.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        dso, link = self.object, getattr(self.object, "vtn_link", None)
        return super().get_context_data(
            link=link,
            notices=link.notices.prefetch_related("requests")[:SHOWN_NOTICES] if link else [],
            zone=dso.portfolio.zone,
            may_edit=may(self.request.user, dso, ADMINS) and not dso.retired_at,
            **context,
        )


class LinkForm(forms.ModelForm):
    url = Link._meta.get_field("url").formfield(assume_scheme="https")
    client_secret = forms.CharField(
        label=_("Client secret"),
        required=False,
        max_length=4096,
        widget=forms.PasswordInput({"autocomplete": "off"}),
        help_text=_("Left blank, it stays as it is."),
    )

    class Meta:
        model = Link
        fields = [
            "url",
            "client_id",
            "client_secret",
            "ven_name",
            "program_id",
            "point",
            "positive_reduces",
            "poll_seconds",
            "certificate",
            "allow_private",
            "is_paused",
        ]
        widgets = {"certificate": forms.Textarea({"rows": 3})}


class EditLink(FormPage):
    model = Dso
    form_class = LinkForm
    title = _("The DSO's OpenADR 3.1 VTN")
    introduction = _("Its dispatch and capacity-limit events become congestion requests.")

    @cached_property
    def link(self) -> Link:
        dsos = self.permitted(Dso.objects.filter(retired_at=None))
        dso = get_object_or_404(dsos, pk=self.kwargs["pk"])
        return getattr(dso, "vtn_link", None) or Link(dso=dso)

    @property
    def back(self) -> str:
        return self.link.get_absolute_url()

    def get_form(self, form_class: Any = None) -> LinkForm:
        self.before = values_of(self.link) if self.link.pk else None
        form: Any = LinkForm(instance=self.link, **self.get_form_kwargs())
        form.fields["point"].queryset = self.link.dso.points.filter(retired_at=None)
        return form

    @transaction.atomic
    def submit(self, form: Any) -> HttpResponse:
        link, secret, author = (
            self.link,
            form.cleaned_data["client_secret"],
            self.author,
        )
        # A secret meant for one address must not be sent to another.
        if "url" in form.changed_data and not secret:
            raise InputError(gettext("Enter the secret for this address."), field="client_secret")
        link.secret, link.access_token = secret or link.secret, ""
        link.due_at, link.error = clock.now(), ""
        link.save()
        if change := difference(link, author, self.before):
            change.save()
        elif secret:
            change_to(link, author, Change.Action.CHANGED, after={"secret": "renewed"}).save()
        messages.success(self.request, _("Saved. Reload this page to see how the next poll went."))
        return redirect(link)


urlpatterns = [
    path("dsos/<int:pk>/openadr/", LinkPage.as_view(), name="dso-openadr"),
    path("dsos/<int:pk>/openadr/edit/", EditLink.as_view(), name="dso-openadr-edit"),
]
