"""Forms that name a role and what it is held over."""

from typing import Any

from django import forms
from django.contrib.auth.models import User
from django.utils.translation import gettext_lazy as _

from feids.access.issuing import LONGEST_DAYS, MACHINE_ROLES
from feids.access.people import Holding, find_target
from feids.access.roles import holds
from feids.access.rules import permitted
from feids.models import Portfolio
from feids.models.roles import ADMINS, Role


class RoleForm(forms.Form):
    portfolio = forms.ModelChoiceField(Portfolio.objects.none(), empty_label=None)
    role = forms.ChoiceField(
        choices=[(role.value, role.label) for role in Role if role is not Role.GATEWAY],
        initial=Role.VIEWER.value,
        help_text=_(
            "Viewers see the portfolio, operators also run events, admins also edit it. "
            "Technicians only enrol gateways."
        ),
    )
    over = forms.CharField(
        label=_("Customer or DSO"),
        required=False,
        max_length=200,
        help_text=_("For those two roles: the customer's reference, or the DSO's name."),
    )

    def __init__(self, *args: Any, user: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        portfolios: Any = self.fields["portfolio"]
        portfolios.queryset = permitted(user, Portfolio.objects.filter(retired_at=None), ADMINS)

    def holding(self) -> Holding:
        given, role = self.cleaned_data, Role(self.cleaned_data["role"])
        return Holding(role, find_target(given["portfolio"], role, given["over"]))


class NewPersonForm(RoleForm):
    username = User._meta.get_field("username").formfield(help_text="")
    email = forms.EmailField(required=False, max_length=254, help_text=_("For password resets."))
    field_order = ["username", "email"]


class TokenTermsForm(forms.Form):
    name = forms.CharField(max_length=100, help_text=_("What will use it."))
    days = forms.IntegerField(
        label=_("Valid for (days)"), initial=365, min_value=1, max_value=LONGEST_DAYS
    )
    read_only = forms.BooleanField(required=False)

    def terms(self) -> dict[str, Any]:
        return {name: self.cleaned_data[name] for name in TokenTermsForm.base_fields}


class MachineTokenForm(TokenTermsForm, RoleForm):
    role = forms.ChoiceField(
        label=_("For"), choices=[(role.value, role.label) for role in MACHINE_ROLES]
    )
    over = forms.CharField(
        label=_("DSO or site"),
        required=False,
        max_length=200,
        help_text=_(
            "The DSO's name, or the site's reference. "
            "Leave blank for one token that serves all of the portfolio's gateways."
        ),
    )
    field_order = ["name"]


class PersonalTokenForm(TokenTermsForm):
    role = forms.ChoiceField(help_text=_("The token acts as you, in this role alone."))
    field_order = ["name", "role"]

    def __init__(self, *args: Any, user: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        roles: Any = self.fields["role"]
        roles.choices = [(role.value, role.label) for role in Role if holds(user, (role,))]
