"""Where a portfolio's admins choose who is told of which alerts."""

from typing import Any

from django import forms
from django.conf import settings
from django.contrib import messages
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import path
from django.utils.functional import cached_property
from django.utils.translation import gettext_lazy as _

from aggregator.alerts.kinds import AlertKind
from aggregator.alerts.models import Routing
from aggregator.alerts.telling import notices_to, staff_with_email, webhooks_of
from feids.access.changes import difference, values_of
from feids.models import Portfolio
from feids.models.roles import ADMINS
from gridtender.console.pages import FormPage, RolePage


def kinds_field(label: Any) -> forms.MultipleChoiceField:
    widget = forms.CheckboxSelectMultiple
    return forms.MultipleChoiceField(label=label, choices=AlertKind, widget=widget, required=False)


class RoutingForm(forms.ModelForm):
    mailed_kinds = kinds_field(_("By email, and to those on call"))
    posted_kinds = kinds_field(_("To the webhooks"))

    class Meta:
        model = Routing
        fields = [
            "mailed_kinds",
            "posted_kinds",
            "mails_staff",
            "mailbox",
            "repeat_minutes",
            "escalate_minutes",
        ]

    def timing(self) -> list[forms.BoundField]:
        return [self["repeat_minutes"], self["escalate_minutes"]]

    def rows(self) -> list[tuple[str, Any, list[forms.BoundField]]]:
        ways = [self["mailed_kinds"], self["posted_kinds"]]
        return [(kind, label, ways) for kind, label in AlertKind.choices]


class FirstRouting(RolePage):
    roles = ADMINS

    def get(self, request: HttpRequest) -> HttpResponse:
        first = self.permitted(Portfolio.objects.all()).first()
        return redirect("alert-routing", first.pk) if first else redirect("portfolios")


class RoutingPage(FormPage):
    model = Portfolio
    form_class = RoutingForm
    template_name = "console/alerts/routing.html"
    title = _("Who is told")

    @cached_property
    def portfolio(self) -> Portfolio:
        return self.addressed(Portfolio)

    def get_form_kwargs(self) -> dict[str, Any]:
        return {**super().get_form_kwargs(), "instance": Routing.of(self.portfolio)}

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(
            portfolios=self.permitted(Portfolio.objects.all()),
            staff=staff_with_email(self.portfolio),
            on_call=[(each, notices_to(each).last()) for each in self.portfolio.on_call.all()],
            webhooks=webhooks_of(self.portfolio),
            can_send_email=settings.CAN_SEND_EMAIL,
            **context,
        )

    @transaction.atomic
    def submit(self, form: Any) -> HttpResponse:
        before = values_of(Routing.of(self.portfolio))
        if change := difference(form.save(), self.author, before):
            change.save()
        messages.success(self.request, _("Saved."))
        return redirect(self.request.path)


urlpatterns = [
    path("alerts/delivery/", FirstRouting.as_view(), name="alert-delivery"),
    path("alerts/delivery/<int:pk>/", RoutingPage.as_view(), name="alert-routing"),
]
