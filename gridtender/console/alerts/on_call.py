"""Adding, testing and removing those who are on call."""

from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import path
from django.utils.translation import gettext_lazy as _

from aggregator.alerts.models import OnCall
from aggregator.alerts.on_call import add_on_call, remove_on_call, send_test
from feids.models import Portfolio
from feids.models.roles import ADMINS
from gridtender.console.pages import Action, FormPage


class OnCallForm(forms.ModelForm):
    reached_at = forms.CharField(
        label=_("Address"),
        max_length=1000,
        widget=forms.TextInput({"autocomplete": "off", "spellcheck": "false"}),
        help_text=_(
            "An email address, or the Apprise URL of a service such as SMS, Slack or PagerDuty. "
            "A URL is not shown again."
        ),
    )
    field_order = ["name", "reached_at"]

    class Meta:
        model = OnCall
        fields = ["name", "is_second", "allow_private"]


class AddOnCall(FormPage):
    model = Portfolio
    form_class = OnCallForm
    title = _("Put somebody on call")

    def get_form_kwargs(self) -> dict[str, Any]:
        person = OnCall(portfolio=self.addressed(Portfolio))
        return {**super().get_form_kwargs(), "instance": person}

    def submit(self, form: Any) -> HttpResponse:
        form.instance.address = form.cleaned_data["reached_at"]
        add_on_call(form.instance, self.author)
        messages.success(self.request, _("Saved. Send a test to see that it arrives."))
        return redirect(form.instance)


class SendTest(Action):
    roles = ADMINS
    model = OnCall

    def act(self, person: OnCall) -> str:
        send_test(person)
        return str(_("A test is on its way. Reload this page to see how it went."))


class RemoveOnCall(Action):
    roles = ADMINS
    model = OnCall

    def act(self, person: OnCall) -> str:
        remove_on_call(person, self.author)
        return str(_("Removed."))


urlpatterns = [
    path("alerts/delivery/<int:pk>/on-call/new/", AddOnCall.as_view(), name="on-call-add"),
    path("alerts/on-call/<int:pk>/test/", SendTest.as_view(), name="on-call-test"),
    path("alerts/on-call/<int:pk>/remove/", RemoveOnCall.as_view(), name="on-call-remove"),
]
