"""A DSO's webhooks, and what was delivered to them."""

from typing import Any

import django_tables2 as tables
from django import forms
from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import path, reverse
from django.utils.cache import add_never_cache_headers
from django.utils.functional import cached_property
from django.utils.translation import gettext_lazy as _
from django.views.generic.detail import SingleObjectMixin

from aggregator.models import Dso
from aggregator.protocols.webhooks.models import Webhook
from aggregator.protocols.webhooks.operations import (
    remove_webhook,
    renew_secret,
    save_webhook,
    send_test,
)
from aggregator.protocols.webhooks.sending import deliveries_to, state_of
from feids.access.changes import Author
from feids.models import Outgoing, Portfolio
from feids.models.roles import ADMINS
from gridtender.console import formats
from gridtender.console.columns import MomentColumn
from gridtender.console.pages import Action, FormPage, RolePage

STATES = {"delivered": _("Delivered"), "waiting": _("Waiting"), "failed": _("Failed")}


class DeliveryTable(tables.Table):
    created_at = MomentColumn(_("Time"), zone="portfolio__zone")
    kind = tables.Column(_("Type"), accessor="payload__news__type")
    about = tables.Column(_("Request"), accessor="payload__news__data__reference")
    state = tables.Column(empty_values=())
    attempts = tables.Column()
    due_at = MomentColumn(_("Next attempt"), zone="portfolio__zone")
    error = tables.Column()

    def render_state(self, record: Outgoing) -> str:
        return formats.badge(state := state_of(record), str(STATES[state]))


class WebhookForm(forms.ModelForm):
    class Meta:
        model = Webhook
        fields = ["url", "certificate", "allow_private", "is_active"]
        widgets = {"certificate": forms.Textarea({"rows": 3})}


class AddWebhook(FormPage):
    model: Any = Dso
    form_class = WebhookForm
    title = _("Add a webhook")
    introduction = _("Each change to this DSO's requests is posted to the address, signed.")

    def new_webhook(self) -> Webhook:
        dso = self.addressed(Dso)
        return Webhook(portfolio=dso.portfolio, dso=dso)

    def get_form_kwargs(self) -> dict[str, Any]:
        return {**super().get_form_kwargs(), "instance": self.new_webhook()}

    def submit(self, form: Any) -> HttpResponse:
        save_webhook(form.instance, self.author, by_admin=True)
        return _show_secret(self.request, form.instance)


class AddAlertWebhook(AddWebhook):
    model = Portfolio
    introduction = _("The portfolio's alerts are posted to the address, signed.")

    def new_webhook(self) -> Webhook:
        portfolios = self.permitted(Portfolio.objects.all())
        return Webhook(portfolio=get_object_or_404(portfolios, pk=self.kwargs["pk"]))


class EditWebhook(FormPage):
    model = Webhook
    form_class = WebhookForm
    template_name = "console/access/webhooks/webhook.html"

    @cached_property
    def webhook(self) -> Webhook:
        return self.addressed(Webhook)

    def get_form_kwargs(self) -> dict[str, Any]:
        return {**super().get_form_kwargs(), "instance": self.webhook}

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        rows = deliveries_to(self.webhook).select_related("portfolio")
        table = DeliveryTable(rows, orderable=False, empty_text=_("None in the last four days."))
        tables.RequestConfig(self.request, paginate={"per_page": 25}).configure(table)
        return super().get_context_data(webhook=self.webhook, deliveries=table, **context)

    def submit(self, form: Any) -> HttpResponse:
        save_webhook(self.webhook, self.author, by_admin=True)
        messages.success(self.request, _("Saved."))
        return redirect(self.webhook)


class SendTest(Action):
    roles = ADMINS
    model = Webhook

    def act(self, webhook: Webhook) -> str:
        send_test(webhook)
        return str(_("A test is on its way. Reload this page to see how it went."))


class RemoveWebhook(Action):
    roles = ADMINS
    model = Webhook

    def act(self, webhook: Webhook) -> str:
        remove_webhook(webhook, self.author)
        return str(_("Removed."))

    def page_of(self, webhook: Webhook) -> str:
        if webhook.dso_id:
            return reverse("dso", args=[webhook.dso_id])
        return reverse("alert-routing", args=[webhook.portfolio_id])


class RenewSecret(RolePage, SingleObjectMixin):
    roles = ADMINS
    model = Webhook

    def post(self, request: HttpRequest, pk: int) -> HttpResponse:
        renew_secret(webhook := self.get_object(), Author.of(request))
        return _show_secret(request, webhook)


def _show_secret(request: HttpRequest, webhook: Webhook) -> HttpResponse:
    response = render(request, "console/access/webhooks/secret.html", {"webhook": webhook})
    add_never_cache_headers(response)
    return response


urlpatterns = [
    path("dsos/<int:pk>/webhooks/new/", AddWebhook.as_view(), name="webhook-add"),
    path(
        "alerts/delivery/<int:pk>/webhooks/new/",
        AddAlertWebhook.as_view(),
        name="alert-webhook-add",
    ),
    path("webhooks/<int:pk>/", EditWebhook.as_view(), name="webhook"),
    path("webhooks/<int:pk>/test/", SendTest.as_view(), name="webhook-test"),
    path("webhooks/<int:pk>/secret/", RenewSecret.as_view(), name="webhook-secret"),
    path("webhooks/<int:pk>/remove/", RemoveWebhook.as_view(), name="webhook-remove"),
]
