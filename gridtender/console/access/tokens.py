"""Issuing, listing and revoking API tokens."""

from functools import cached_property
from typing import Any

import django_filters
import django_tables2 as tables
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import path, reverse, reverse_lazy
from django.utils.cache import add_never_cache_headers
from django.utils.translation import gettext_lazy as _

from aggregator.register.filters import SearchFilter
from feids.access.issuing import issue_for_machine, issue_for_person, revoke_token, tokens_seen_by
from feids.access.people import Holding, holdings
from feids.models import Token
from feids.models.roles import ADMINS, Role
from gridtender.console import formats
from gridtender.console.access.role_forms import MachineTokenForm, PersonalTokenForm
from gridtender.console.columns import MomentColumn
from gridtender.console.pages import Action, FormPage, PersonalPage, TablePage

STATES = {
    "valid": ("completed", _("Valid")),
    "expired": ("short", _("Expired")),
    "revoked": ("cancelled", _("Revoked")),
}
TARGETS_NAMED = 3


class TokenTable(tables.Table):
    name = tables.Column()
    hint = tables.Column(_("Begins with"))
    role = tables.Column()
    user = tables.Column(_("Acts for"), order_by="user__username")
    expires_at = MomentColumn(_("Expires"))
    state = tables.Column(orderable=False)
    revoke = tables.TemplateColumn(
        template_name="console/access/revoke_token.html",
        verbose_name="",
        orderable=False,
        exclude_from_export=True,
    )

    @cached_property
    def holdings(self) -> dict[int, list[Holding]]:
        is_export = "export" in self.request.GET
        rows = self.rows if is_export else self.paginated_rows
        return holdings([row.record.user_id for row in rows])

    def render_role(self, value: str, record: Token) -> str:
        return _("%s, read-only") % value if record.read_only else value

    def render_user(self, record: Token) -> str:
        account = getattr(record.user, "account", None)
        if not (account and account.is_machine):
            return record.user.get_username()
        names = [str(holding.target) for holding in self.holdings[record.user_id]]
        more = len(names) - TARGETS_NAMED
        return ", ".join(names[:TARGETS_NAMED]) + (f" (+{more})" if more > 0 else "")

    def render_state(self, value: str) -> str:
        looks_like, label = STATES[value]
        return formats.badge(looks_like, str(label))

    def value_state(self, value: str) -> str:
        return value


def token_table(tokens: QuerySet[Token], request: HttpRequest) -> TokenTable:
    table = TokenTable(list(tokens[:50]), orderable=False, exclude=["user"])
    table.request = request
    return table


class TokenFilter(SearchFilter):
    searched = ["name", "hint", "user__username"]

    role = django_filters.ChoiceFilter(choices=Role.choices, empty_label=_("Any"))


class TokenList(TablePage):
    roles = ADMINS
    template_name = "console/access/tokens.html"
    table_class = TokenTable
    filterset_class = TokenFilter
    title = _("Tokens")
    empty_text = _("No tokens yet. Each DSO and gateway needs one to call the API.")

    def get_queryset(self) -> QuerySet[Token]:
        return tokens_seen_by(self.request.user)


class TokenFormPage(FormPage):
    button = _("Issue token")
    back: Any = reverse_lazy("tokens")

    def get_form_kwargs(self) -> dict[str, Any]:
        return {**super().get_form_kwargs(), "user": self.request.user}

    def show_once(self, secret: str) -> HttpResponse:
        response = render(
            self.request, "console/access/token.html", {"secret": secret, "back": self.back}
        )
        add_never_cache_headers(response)
        return response


class IssueMachineToken(TokenFormPage):
    form_class = MachineTokenForm
    title = _("New token for a DSO or gateway")

    def get_initial(self) -> dict[str, Any]:
        initial = self.request.GET.dict()
        return {"name": initial.get("over"), **initial}

    def submit(self, form: Any) -> HttpResponse:
        author = self.author
        return self.show_once(issue_for_machine(form.holding(), author, **form.terms()))


class IssuePersonalToken(PersonalPage, TokenFormPage):
    form_class = PersonalTokenForm
    title = _("New personal token")
    back = reverse_lazy("account")

    def submit(self, form: Any) -> HttpResponse:
        person: Any = self.request.user
        role, author = Role(form.cleaned_data["role"]), self.author
        return self.show_once(issue_for_person(person, role, author, **form.terms()))


class RevokeToken(PersonalPage, Action):
    model = Token

    def get_queryset(self) -> QuerySet[Token]:
        return tokens_seen_by(self.request.user)

    def act(self, token: Token) -> str:
        revoke_token(token, self.author)
        return _("Revoked %s.") % token

    def page_of(self, token: Token) -> str:
        return reverse("account" if token.user == self.request.user else "tokens")


urlpatterns = [
    path("tokens/", TokenList.as_view(), name="tokens"),
    path("tokens/add/", IssueMachineToken.as_view(), name="token-add"),
    path("tokens/<int:pk>/revoke/", RevokeToken.as_view(), name="token-revoke"),
    path("account/tokens/add/", IssuePersonalToken.as_view(), name="personal-token-add"),
]
