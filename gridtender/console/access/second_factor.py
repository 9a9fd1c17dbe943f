"""Giving a code at sign-in, setting up the app, and requiring it of a portfolio's staff."""

from base64 import b32encode
from functools import cached_property
from typing import Any

import segno
from django import forms
from django.contrib import messages
from django.contrib.auth.models import User
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import path, reverse, reverse_lazy
from django.utils.decorators import method_decorator
from django.utils.safestring import mark_safe
from django.utils.translation import gettext_lazy as _
from django.views.decorators.cache import never_cache

from feids.access.changes import Author
from feids.access.second_factor import devices
from feids.access.second_factor.sessions import admit, who_waits
from feids.models import Change, Portfolio
from gridtender.console.access.people import PersonAction
from gridtender.console.pages import FormPage, PersonalPage
from timeseries.errors import InputError


class CodeForm(forms.Form):
    code = forms.CharField(
        max_length=20,
        widget=forms.TextInput({"autocomplete": "one-time-code", "autofocus": True}),
    )


class PasswordAndCodeForm(CodeForm):
    password = forms.CharField(label=_("Your password"), strip=False, widget=forms.PasswordInput)


class WaitingPage(FormPage):
    """For someone who has given their password, and is not signed in yet."""

    form_class = CodeForm
    is_for_those_with_device: bool

    def dispatch(self, request: HttpRequest, *args: Any, **kwargs: Any) -> Any:
        person = who_waits(request)
        if person is None or devices.has_device(person) != self.is_for_those_with_device:
            return redirect("login")
        self.person = person
        return super().dispatch(request, *args, **kwargs)

    @classmethod
    def opens_for(cls, user: Any) -> bool:
        return True


class GiveCode(WaitingPage):
    is_for_those_with_device = True
    title = _("Your second factor")
    introduction = _("Enter the code from your authenticator app, or a recovery code.")
    button = _("Sign in")

    def operate(self, fields: dict[str, Any]) -> str:
        devices.check_code(self.person, fields["code"])
        return admit(self.request, self.person)


@method_decorator(never_cache, "dispatch")
class SetUp(FormPage):
    template_name = "console/access/accounts/second_factor.html"
    title = _("Set up a second factor")
    button = _("Confirm")
    person: User

    @cached_property
    def draft(self) -> Any:
        draft = devices.draft_device(self.person, self.request.session.get("draft_device"))
        self.request.session["draft_device"] = draft.pk
        return draft

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        picture = segno.make(self.draft.config_url).svg_inline(scale=4, light="#fff")
        key = b32encode(self.draft.bin_key).decode()
        return super().get_context_data(picture=mark_safe(picture), key=key, **context)

    def submit(self, form: Any) -> HttpResponse:
        author = Author(self.person.get_username(), Change.Channel.CONSOLE)
        code, here = form.cleaned_data["code"], self.request.session.session_key
        codes = devices.confirm_device(self.draft, code, author, sparing=here)
        destination = admit(self.request, self.person) or reverse("account")
        facts = {"codes": codes, "destination": destination}
        return render(self.request, "console/access/accounts/recovery_codes.html", facts)


class SetUpToSignIn(WaitingPage, SetUp):
    is_for_those_with_device = False
    introduction = _("Your organisation requires a second factor.")


class SetUpOwn(PersonalPage, SetUp):
    form_class = PasswordAndCodeForm
    back = reverse_lazy("account")

    def setup(self, request: Any, *args: Any, **kwargs: Any) -> None:
        super().setup(request, *args, **kwargs)
        self.person = request.user

    def submit(self, form: Any) -> HttpResponse:
        if not self.person.check_password(form.cleaned_data["password"]):
            raise InputError(str(_("This is not your password.")), field="password")
        return super().submit(form)


class RemoveOwn(PersonalPage, FormPage):
    form_class = CodeForm
    title = button = _("Remove the second factor")
    back = reverse_lazy("account")

    def operate(self, fields: dict[str, Any]) -> str:
        person: Any = self.request.user
        if devices.is_required_of(person):
            raise InputError(str(_("Your organisation requires a second factor.")))
        devices.check_code(person, fields["code"])
        devices.remove_devices(person, self.author, sparing=self.request.session.session_key)
        return "account"


class ResetAnother(PersonAction):
    def act(self, person: User) -> str:
        if person == self.request.user:
            raise InputError(str(_("Change your own account on its page.")))
        devices.remove_devices(person, self.author)
        return _("%s is signed out, and needs their former second factor no more.") % person


class RequirementForm(forms.Form):
    portfolios = forms.ModelMultipleChoiceField(
        Portfolio.objects.none(),
        label=_("Required in"),
        required=False,
        widget=forms.CheckboxSelectMultiple,
    )


class Require(FormPage):
    form_class = RequirementForm
    title = _("Require a second factor")
    introduction = _(
        "It applies to everyone with a role over the portfolio, and to superusers. "
        "Those who have none are signed out, and set one up when they sign in."
    )
    back = reverse_lazy("people")

    @cached_property
    def portfolios(self) -> Any:
        return self.permitted(Portfolio.objects.all())

    def get_form(self, form_class: Any = None) -> Any:
        form = super().get_form(form_class)
        form.fields["portfolios"].queryset = self.portfolios
        form.initial["portfolios"] = self.portfolios.exclude(second_factor_requirement=None)
        return form

    def operate(self, fields: dict[str, Any]) -> str:
        if fields["portfolios"] and not devices.has_device(self.request.user):
            raise InputError(str(_("Set up your own second factor first, on your account's page.")))
        for portfolio in self.portfolios:
            is_required = portfolio in fields["portfolios"]
            devices.set_requirement(portfolio, is_required, self.author)
        messages.success(self.request, _("Saved."))
        return "people"


urlpatterns = [
    path("login/code/", GiveCode.as_view(), name="login-code"),
    path("login/second-factor/", SetUpToSignIn.as_view(), name="login-second-factor"),
    path("account/second-factor/", SetUpOwn.as_view(), name="second-factor"),
    path("account/second-factor/remove/", RemoveOwn.as_view(), name="second-factor-remove"),
    path("people/second-factor/", Require.as_view(), name="second-factor-require"),
    path("people/<int:pk>/second-factor/", ResetAnother.as_view(), name="second-factor-reset"),
]
