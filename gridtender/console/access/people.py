"""Where admins add people, and give and take their roles."""

from functools import cached_property
from typing import Any

import django_tables2 as tables
from django import forms
from django.conf import settings
from django.contrib import messages
from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import path, reverse, reverse_lazy
from django.utils.cache import add_never_cache_headers
from django.utils.translation import gettext_lazy as _

from aggregator.register.filters import SearchFilter
from feids.access.changes import Author
from feids.access.passwords import reset_path
from feids.access.people import (
    Holding,
    add_person,
    grant_role,
    holdings,
    log_about,
    people,
    revoke_role,
    update_person,
    users_managed_by,
    users_seen_by,
)
from feids.access.second_factor.devices import has_device
from feids.models import Change
from feids.models.roles import ADMINS, Role
from gridtender.console.access.role_forms import NewPersonForm, RoleForm
from gridtender.console.columns import MomentColumn
from gridtender.console.pages import Action, FormPage, RolePage, TablePage
from timeseries.errors import InputError


def person_url(person: User) -> str:
    return reverse("person", args=[person.pk])


class PersonTable(tables.Table):
    username = tables.Column(linkify=lambda record: person_url(record))
    email = tables.Column(_("Email"))
    roles = tables.Column(orderable=False, empty_values=())
    last_login = MomentColumn(_("Last signed in"))

    @cached_property
    def holdings(self) -> dict[int, list[Holding]]:
        rows = self.rows if "export" in self.request.GET else self.paginated_rows
        return holdings([row.record.pk for row in rows], seen_by=self.request.user)

    def render_roles(self, record: User) -> str:
        if not record.is_active:
            return str(_("Deactivated"))
        roles = [_("Superuser")] if record.is_superuser else self.holdings[record.pk]
        return ", ".join(map(str, roles)) or "–"


class PersonFilter(SearchFilter):
    searched = ["username", "email"]


class PersonList(TablePage):
    roles = ADMINS
    template_name = "console/access/people.html"
    table_class = PersonTable
    filterset_class = PersonFilter
    title = _("People")

    def get_queryset(self) -> QuerySet[User]:
        return people(users_seen_by(self.request.user))


def show_reset_link(request: HttpRequest, person: User) -> HttpResponse:
    link = reset_path(person)
    context = {
        "person": person,
        "link": settings.PUBLIC_URL + link
        if settings.PUBLIC_URL
        else request.build_absolute_uri(link),
        "hours": settings.PASSWORD_RESET_TIMEOUT // 3600,
    }
    response = render(request, "console/access/reset_link.html", context)
    add_never_cache_headers(response)
    return response


class RoleFormPage(FormPage):
    def get_form_kwargs(self) -> dict[str, Any]:
        return {**super().get_form_kwargs(), "user": self.request.user}

    def get_initial(self) -> dict[str, Any]:
        return self.request.GET.dict()


class AddPerson(RoleFormPage):
    form_class = NewPersonForm
    title = _("New person")
    introduction = _("You get a link to pass on, with which they choose their own password.")
    button = _("Add person")
    back = reverse_lazy("people")

    def submit(self, form: Any) -> HttpResponse:
        username, email = form.cleaned_data["username"], form.cleaned_data["email"]
        person = add_person(username, email, form.holding(), self.author)
        return show_reset_link(self.request, person)


class PersonPage(RoleFormPage):
    """Shows a person's roles, and grants another."""

    model = User
    form_class = RoleForm
    template_name = "console/access/person.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        admin = self.request.user
        person = get_object_or_404(people(users_seen_by(admin)), pk=self.kwargs["pk"])
        return super().get_context_data(
            person=person,
            roles=holdings([person.pk], seen_by=admin)[person.pk],
            has_second_factor=has_device(person),
            is_managed=users_managed_by(admin).filter(pk=person.pk).exists(),
            **context,
        )

    def submit(self, form: Any) -> HttpResponse:
        person = get_object_or_404(people(users_seen_by(self.request.user)), pk=self.kwargs["pk"])
        grant_role(person, holding := form.holding(), self.author)
        messages.success(self.request, _("Granted %s.") % str(holding))
        return redirect(person_url(person))


class PersonAction(Action):
    model = User
    roles = ADMINS

    def get_queryset(self) -> QuerySet[User]:
        return people(users_managed_by(self.request.user))

    def page_of(self, person: User) -> str:
        return person_url(person)


class RevokeRole(PersonAction):
    def get_queryset(self) -> QuerySet[User]:
        return people(users_seen_by(self.request.user))

    def act(self, person: User) -> str:
        held = holdings([person.pk], seen_by=self.request.user)[person.pk]
        holding = next((h for h in held if h.key == self.request.POST.get("holding")), None)
        if holding is None:
            raise InputError(_("%s does not hold that role.") % person)
        if person == self.request.user and holding.role is Role.ADMIN and not person.is_superuser:
            raise InputError(str(_("Ask another admin to take away your own admin role.")))
        revoke_role(person, holding, self.author, sparing=self.request.session.session_key)
        return _("Revoked %s.") % str(holding)

    def page_of(self, person: User) -> str:
        is_seen = self.get_queryset().filter(pk=person.pk).exists()
        return person_url(person) if is_seen else reverse("people")


class UpdatePerson(PersonAction):
    def act(self, person: User) -> str:
        form = PersonForm(self.request.POST)
        if not form.is_valid():
            raise InputError(str(_("Enter a valid email address.")))
        if person == self.request.user:
            raise InputError(str(_("Change your own account on its page.")))
        update_person(person, self.author, **form.cleaned_data)
        return _("Saved %s.") % person


class PersonForm(forms.Form):
    email = forms.EmailField(required=False, max_length=254)
    is_active = forms.BooleanField(required=False)


class HandOutResetLink(RolePage):
    model = User
    roles = ADMINS

    def post(self, request: HttpRequest, pk: int) -> HttpResponse:
        # Not for oneself: changing one's own password asks for the old one.
        others = people(users_managed_by(request.user)).exclude(pk=request.user.pk or 0)
        person = get_object_or_404(others, pk=pk)
        note = {"password": "reset link handed out"}
        log_about(person, person, Author.of(request), Change.Action.CHANGED, {}, note)
        return show_reset_link(request, person)


urlpatterns = [
    path("people/", PersonList.as_view(), name="people"),
    path("people/add/", AddPerson.as_view(), name="person-add"),
    path("people/<int:pk>/", PersonPage.as_view(), name="person"),
    path("people/<int:pk>/edit/", UpdatePerson.as_view(), name="person-edit"),
    path("people/<int:pk>/revoke/", RevokeRole.as_view(), name="person-revoke"),
    path("people/<int:pk>/reset-link/", HandOutResetLink.as_view(), name="person-reset-link"),
]
