"""Signing in, passwords, and a person's own account."""

from typing import Any
from urllib.parse import urlsplit

from django import forms
from django.conf import settings
from django.contrib import messages
from django.contrib.auth import views as auth
from django.contrib.auth.forms import AuthenticationForm
from django.contrib.messages.views import SuccessMessageMixin
from django.core.exceptions import ValidationError
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import path, reverse_lazy
from django.utils.translation import gettext_lazy as _
from django.views.generic import TemplateView

from feids.access.issuing import tokens_seen_by
from feids.access.passwords import ResetTokens
from feids.access.people import holdings, update_person
from feids.access.second_factor.devices import has_device, needs_code
from feids.access.second_factor.sessions import await_code
from feids.access.throttle import WINDOW_MINUTES, login_allowances, reset_allowances
from gridtender.console.access.tokens import token_table
from gridtender.console.navigation import home_of
from gridtender.console.pages import FormPage, PersonalPage
from timeseries.errors import InputError

TOO_MANY = _("Too many attempts. Try again in %(minutes)d minutes.")


class ThrottledLoginForm(AuthenticationForm):
    def clean(self) -> dict[str, Any]:
        if self.errors or self.request is None:
            return self.cleaned_data
        allowances = login_allowances(self.request, self.cleaned_data["username"])
        if not all(allowance.take() for allowance in allowances):
            raise ValidationError(TOO_MANY, "throttled", {"minutes": WINDOW_MINUTES})
        cleaned = super().clean()
        for allowance in allowances:
            allowance.give_back()
        return cleaned


class Login(auth.LoginView):
    form_class = ThrottledLoginForm
    template_name = "console/access/accounts/login.html"

    def get_default_redirect_url(self) -> str:
        return home_of(self.request.user)

    def form_valid(self, form: Any) -> HttpResponse:
        if not needs_code(person := form.get_user()):
            return super().form_valid(form)
        await_code(self.request, person, self.get_redirect_url() or home_of(person))
        return redirect("login-code" if has_device(person) else "login-second-factor")

    def form_invalid(self, form: Any) -> HttpResponse:
        status = 429 if form.has_error("__all__", "throttled") else 200
        return self.render_to_response(self.get_context_data(form=form), status=status)


class AskForReset(auth.PasswordResetView):
    template_name = "console/access/accounts/reset.html"
    email_template_name = "console/access/accounts/reset_email.txt"
    token_generator = ResetTokens()

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(can_send=settings.CAN_SEND_EMAIL, **context)

    def form_valid(self, form: Any) -> HttpResponse:
        if not settings.CAN_SEND_EMAIL:
            return self.form_invalid(form)
        # The answer is the same whether or not the address is known, or over its limit.
        if all(each.take() for each in reset_allowances(self.request, form.cleaned_data["email"])):
            origin = urlsplit(settings.PUBLIC_URL or self.request.build_absolute_uri("/"))
            form.save(
                domain_override=origin.netloc,
                use_https=origin.scheme == "https",
                token_generator=self.token_generator,
                email_template_name=self.email_template_name,
            )
        messages.success(self.request, _("If an account has that address, a link is on its way."))
        return redirect("login")


class ChoosePassword(SuccessMessageMixin, auth.PasswordResetConfirmView):
    template_name = "console/access/accounts/choose_password.html"
    token_generator = ResetTokens()
    success_url = reverse_lazy("login")
    success_message = _("Your password is set. Sign in with it.")


class ChangePassword(PersonalPage, SuccessMessageMixin, auth.PasswordChangeView):
    template_name = FormPage.template_name
    title = button = _("Change password")
    success_url = back = reverse_lazy("account")
    success_message = _("Your password is changed, and your other sessions have ended.")


class EmailForm(forms.Form):
    email = forms.EmailField(required=False, max_length=254, help_text=_("For password resets."))
    password = forms.CharField(label=_("Your password"), strip=False, widget=forms.PasswordInput)


class ChangeEmail(PersonalPage, FormPage):
    form_class = EmailForm
    title = _("Change email address")
    back = reverse_lazy("account")

    def get_initial(self) -> dict[str, Any]:
        return {"email": getattr(self.request.user, "email", "")}

    def submit(self, form: Any) -> HttpResponse:
        person: Any = self.request.user
        if not person.check_password(form.cleaned_data["password"]):
            raise InputError(str(_("This is not your password.")), field="password")
        update_person(person, self.author, email=form.cleaned_data["email"])
        return redirect("account")


class AccountPage(PersonalPage, TemplateView):
    template_name = "console/access/accounts/account.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        person: Any = self.request.user
        tokens = token_table(tokens_seen_by(person).filter(user=person), self.request)
        roles = holdings([person.pk])[person.pk]
        context["has_second_factor"] = has_device(person)
        return super().get_context_data(roles=roles, tokens=tokens, **context)


urlpatterns = [
    path("login/", Login.as_view(), name="login"),
    path("logout/", auth.LogoutView.as_view(), name="logout"),
    path("account/", AccountPage.as_view(), name="account"),
    path("account/email/", ChangeEmail.as_view(), name="email-change"),
    path("account/password/", ChangePassword.as_view(), name="password_change"),
    path("reset/", AskForReset.as_view(), name="password_reset"),
    path("reset/<uidb64>/<token>/", ChoosePassword.as_view(), name="password_reset_confirm"),
]
