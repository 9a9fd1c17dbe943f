"""Making communities, and setting their caps and terms."""

from base64 import b64encode
from typing import Any

import django_tables2 as tables
from django import forms
from django.db.models import Count
from django.http import HttpRequest, HttpResponse
from django.urls import path, reverse
from django.utils.translation import gettext
from django.utils.translation import gettext_lazy as _
from django.views.generic.detail import SingleObjectMixin

from aggregator.register.filters import searching
from feids.communities import operations
from feids.communities.models import Community, CommunityMember
from feids.directory.models import Group
from feids.fields import MAX_POWER_KW
from feids.models.roles import OPERATORS
from gridtender.console.columns import FigureColumn
from gridtender.console.operations.sales import LocalTimeField, local_interval
from gridtender.console.pages import Action, FormPage, RolePage, TablePage

COMMUNITIES = Community.objects.select_related("group__portfolio")


class CommunityTable(tables.Table):
    group = tables.Column(_("Community"), linkify=lambda record: record.get_absolute_url())
    portfolio = tables.Column(accessor="group__portfolio")
    sites = FigureColumn(_("Sites"), "", 0)


class CommunityList(TablePage):
    queryset = COMMUNITIES.annotate(sites=Count("members")).order_by("group__name", "pk")
    table_class = CommunityTable
    model = Community
    filterset_class = searching("group__name")
    template_name = "console/operations/communities/list.html"
    title = _("Communities")
    empty_text = _("No communities. A community is a group of sites that hold one cap together.")

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        return super().get_context_data(
            may_add=AddCommunity.opens_for(self.request.user), **context
        )


class AddCommunity(FormPage):
    roles = OPERATORS
    form_class = forms.modelform_factory(
        Community, fields=["group", "silent_percent", "valid_hours"]
    )
    title = _("Make a community")
    introduction = _("The sites of a group in the node directory will hold one cap together.")

    def get_form(self, form_class: Any = None) -> Any:
        form = super().get_form()
        form.fields["group"].queryset = self.permitted(Group.objects.filter(community=None))
        return form

    def operate(self, fields: dict[str, Any]) -> Community:
        return operations.save_community(Community(**fields), self.author)


class RowForm(FormPage, SingleObjectMixin):
    """A form about one row."""

    roles = OPERATORS
    queryset: Any = COMMUNITIES

    def get_form_kwargs(self) -> dict[str, Any]:
        self.object = self.get_object()
        is_edited = issubclass(self.get_form_class(), forms.ModelForm)
        return super().get_form_kwargs() | ({"instance": self.object} if is_edited else {})

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        self.object = self.get_object()
        return super().get_context_data(**context)

    @property
    def back(self) -> str:
        return str(getattr(self.object, "community", self.object).get_absolute_url())


class EditCommunity(RowForm):
    form_class = forms.modelform_factory(Community, fields=["silent_percent", "valid_hours"])
    title = _("Community settings")

    def operate(self, fields: dict[str, Any]) -> Community:
        return operations.save_community(self.object, self.author)


class EditMember(RowForm):
    queryset = CommunityMember.objects.select_related("site", "community")
    form_class = forms.modelform_factory(CommunityMember, fields=["priority", "size_kw"])

    @property
    def title(self) -> str:
        return gettext("%s in its community") % self.object

    def operate(self, fields: dict[str, Any]) -> str:
        operations.save_member(self.object, self.author)
        return self.back


class CapForm(forms.Form):
    start = LocalTimeField()
    end = LocalTimeField()
    power_kw = forms.FloatField(
        label=_("Cap (kW)"),
        required=False,
        min_value=-MAX_POWER_KW,
        max_value=MAX_POWER_KW,
        help_text=_("Zero for no net import, negative to export. Leave it blank to lift the cap."),
    )


class SetCap(RowForm):
    form_class = CapForm
    title = _("Set the cap")

    @property
    def introduction(self) -> str:
        message = gettext("This replaces what was set for that period. Times are in %s.")
        return message % self.object.portfolio.timezone

    def operate(self, fields: dict[str, Any]) -> Community:
        span = local_interval(fields, self.object.portfolio)
        order = operations.CapOrder(span.start, span.end, fields["power_kw"])
        return operations.set_caps(self.object, [order], self.author)


class SignedCap(RolePage, SingleObjectMixin):
    queryset = COMMUNITIES

    def get(self, request: HttpRequest, pk: int) -> HttpResponse:
        return HttpResponse(
            b64encode(self.get_object().signed_cap) + b"\n",
            content_type="text/plain",
            headers={"Content-Disposition": 'attachment; filename="cap.txt"'},
        )


class Dissolve(Action):
    queryset = COMMUNITIES

    def act(self, community: Community) -> str:
        operations.dissolve(community, self.author)
        return gettext("The community is dissolved. Its group stays in the node directory.")

    def page_of(self, row: Community) -> str:
        return reverse("communities")


urlpatterns = [
    path("communities/", CommunityList.as_view(), name="communities"),
    path("communities/new/", AddCommunity.as_view(), name="community-add"),
    path("communities/<int:pk>/settings/", EditCommunity.as_view(), name="community-edit"),
    path("communities/<int:pk>/cap/", SetCap.as_view(), name="community-cap"),
    path("communities/<int:pk>/cap.txt", SignedCap.as_view(), name="community-signed-cap"),
    path("communities/<int:pk>/dissolve/", Dissolve.as_view(), name="community-dissolve"),
    path("communities/members/<int:pk>/", EditMember.as_view(), name="community-member"),
]
