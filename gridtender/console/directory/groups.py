"""Groups of nodes: their members, their administrators, and whom they talk to."""

from typing import Any

import django_tables2 as tables
from django import forms
from django.db import transaction
from django.db.models import Count
from django.urls import path, reverse, reverse_lazy
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView
from django_tables2 import RequestConfig

from aggregator.register.filters import SearchFilter
from feids.access.rules import may
from feids.directory.groups import delete_group, remove_member, save_group, set_member
from feids.directory.models import Group, Member
from feids.directory.nodes import find_node
from feids.models import Portfolio
from feids.models.roles import ADMINS
from gridtender.console.columns import FigureColumn
from gridtender.console.directory.parts import DirectoryList, RowFormPage
from gridtender.console.pages import Action, FormPage, RolePage
from timeseries.errors import InputError

MOST_AT_ONCE = 500


class GroupTable(tables.Table):
    name = tables.Column(linkify=True)
    description = tables.Column()
    portfolio = tables.Column()
    size = FigureColumn(_("Members"), "", 0)


class GroupFilter(SearchFilter):
    searched = ["name", "description"]


class GroupList(DirectoryList):
    queryset = (
        Group.objects.select_related("portfolio").annotate(size=Count("members")).order_by("name")
    )
    table_class = GroupTable
    filterset_class = GroupFilter
    title = _("Groups")
    empty_text = _("No groups yet, so no node may talk to another.")
    add_route, add_label = "directory-group-add", _("Add a group")


class MemberTable(tables.Table):
    node = tables.Column(linkify=True, order_by="node__name")
    node_id = tables.Column(_("Id"))
    is_administrator = tables.Column(_("Standing"))
    remove = tables.TemplateColumn(
        template_name="console/directory/remove_member.html",
        verbose_name=_("Remove"),
        orderable=False,
    )

    def render_is_administrator(self, value: bool) -> Any:
        return _("Administrator") if value else _("Member")


class GroupPage(RolePage, DetailView):
    model = Group
    template_name = "console/directory/group.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        may_edit = may(self.request.user, self.object, ADMINS)
        rows = self.object.members.select_related("node").order_by("node__name", "pk")
        members = MemberTable(rows, exclude=[] if may_edit else ["remove"])
        RequestConfig(self.request, {"per_page": 50}).configure(members)
        return super().get_context_data(may_edit=may_edit, members=members, **context)


class GroupTextForm(forms.Form):
    name = forms.CharField(max_length=100)
    description = forms.CharField(max_length=500, required=False)


class NewGroupForm(GroupTextForm):
    portfolio = forms.ModelChoiceField(Portfolio.objects.none(), empty_label=None)


class AddGroup(FormPage):
    form_class = NewGroupForm
    title = _("Add a group")
    back = reverse_lazy("directory-groups")

    def get_form(self, form_class: Any = None) -> Any:
        form: Any = super().get_form(form_class)
        form.fields["portfolio"].queryset = self.permitted(
            Portfolio.objects.filter(retired_at=None)
        )
        return form

    def operate(self, fields: dict[str, Any]) -> Group:
        return save_group(Group(**fields), self.author)


class GroupForm(GroupTextForm):
    talks_to = forms.ModelMultipleChoiceField(
        Group.objects.none(),
        required=False,
        label=_("Its members may also talk to those of"),
        widget=forms.CheckboxSelectMultiple,
    )


class EditGroup(RowFormPage):
    model = Group
    form_class = GroupForm
    title = _("Edit the group")

    def get_initial(self) -> dict[str, Any]:
        return forms.model_to_dict(self.row, GroupForm.base_fields)

    def get_form(self, form_class: Any = None) -> Any:
        form = super().get_form(form_class)
        others = self.row.portfolio.directory_groups.exclude(pk=self.row.pk)
        form.fields["talks_to"].queryset = others
        if not others:
            form.fields["talks_to"].widget = forms.MultipleHiddenInput()
        return form

    def operate(self, fields: dict[str, Any]) -> Group:
        self.row.name, self.row.description = fields["name"], fields["description"]
        return save_group(self.row, self.author, fields["talks_to"])


class DeleteGroup(Action):
    model = Group
    roles = ADMINS

    def act(self, group: Group) -> str:
        delete_group(group, self.author)
        return _("Deleted %s.") % group

    def page_of(self, group: Group) -> str:
        return reverse("directory-groups")


class MembersForm(forms.Form):
    nodes = forms.CharField(
        widget=forms.Textarea, help_text=_("One on each line: a site's reference, or a node's id.")
    )
    is_administrator = forms.BooleanField(
        label=_("As administrators"),
        required=False,
        help_text=_("These may describe the group, and add and remove its plain members."),
    )


class AddMembers(RowFormPage):
    model = Group
    form_class = MembersForm
    title = _("Add members")
    introduction = _("Name a member again to change its standing.")

    @transaction.atomic
    def operate(self, fields: dict[str, Any]) -> Group:
        names = [line.strip() for line in fields["nodes"].splitlines() if line.strip()]
        if len(names) > MOST_AT_ONCE:
            raise InputError(_("Add at most %d at a time.") % MOST_AT_ONCE, field="nodes")
        for name in names:
            node = find_node(self.row.portfolio, name, field="nodes")
            set_member(self.row, node, self.author, is_administrator=fields["is_administrator"])
        return self.row


class RemoveMember(Action):
    model = Member
    roles = ADMINS

    def act(self, member: Member) -> str:
        remove_member(member, self.author)
        return _("Removed %s.") % member.node

    def page_of(self, member: Member) -> str:
        return member.group.get_absolute_url()


GROUP = "directory/groups/<int:pk>/"
urlpatterns = [
    path("directory/groups/", GroupList.as_view(), name="directory-groups"),
    path("directory/groups/add/", AddGroup.as_view(), name="directory-group-add"),
    path(GROUP, GroupPage.as_view(), name="directory-group"),
    path(f"{GROUP}edit/", EditGroup.as_view(), name="directory-group-edit"),
    path(f"{GROUP}delete/", DeleteGroup.as_view(), name="directory-group-delete"),
    path(f"{GROUP}members/add/", AddMembers.as_view(), name="directory-members-add"),
    path("directory/members/<int:pk>/remove/", RemoveMember.as_view(), name="directory-leave"),
]
