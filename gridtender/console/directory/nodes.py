"""Listing, adding, renaming and revoking nodes, and their JWTs."""

from typing import Any

import django_tables2 as tables
from django import forms
from django.db.models import OuterRef, Subquery
from django.http import HttpResponse
from django.shortcuts import redirect
from django.urls import path, reverse_lazy
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from feids.access.issuing import MACHINE_ROLES
from feids.access.rules import may
from feids.directory.filters import NodeFilter
from feids.directory.groups import peers_of
from feids.directory.jwts import DEFAULT_MINUTES, LONGEST_MINUTES, grant_jwt, revoke_jwts
from feids.directory.models import Certificate, Node
from feids.directory.nodes import add_node, rename_node, revoke_node
from feids.models.roles import ADMINS
from gridtender.console.access.role_forms import RoleForm
from gridtender.console.columns import MomentColumn
from gridtender.console.directory.certificates import CertificateTable
from gridtender.console.directory.parts import (
    DirectoryList,
    RowFormPage,
    StandingColumn,
    show_once,
    state_badge,
)
from gridtender.console.pages import Action, FormPage, RolePage
from timeseries import clock

SHOWN = 50
NODES = Node.objects.select_related("site__customer", "portfolio", "user")
# As a join, it would be worked out for every node before the first page is cut.
LATEST_EXPIRY = (
    Certificate.objects.filter(node=OuterRef("pk"), revoked_at=None)
    .order_by("-expires_at")
    .values("expires_at")[:1]
)


class NodeTable(tables.Table):
    name = tables.Column(linkify=True)
    id = tables.Column(_("Id"))
    role = tables.Column()
    site = tables.Column(linkify=True, order_by="site__reference")
    certified_until = MomentColumn(_("Certified until"), zone="portfolio__zone")
    state = StandingColumn()


class NodeList(DirectoryList):
    queryset = NODES.annotate(certified_until=Subquery(LATEST_EXPIRY)).order_by(
        "name", "created_at"
    )
    table_class = NodeTable
    filterset_class = NodeFilter
    title = _("Nodes")
    empty_text = _("No nodes yet. A gateway becomes one when it is enrolled.")
    add_route, add_label = "directory-node-add", _("Add a node")


class NodePage(RolePage, DetailView):
    queryset = NODES
    template_name = "console/directory/node.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        node = self.object
        may_edit = may(self.request.user, node, ADMINS) and not node.revoked_at
        certificates = node.certificates.order_by("-id")[:SHOWN]
        hidden = ["node"] if may_edit else ["node", "revoke"]
        peers = peers_of(node)
        return super().get_context_data(
            may_edit=may_edit,
            state=state_badge(node.state),
            zone=node.portfolio.zone,
            certificates=CertificateTable(list(certificates), orderable=False, exclude=hidden),
            memberships=node.memberships.select_related("group"),
            peers=peers[:SHOWN],
            peer_count=peers.count(),
            jwt_count=node.jwts.filter(expires_at__gt=clock.real_now()).count(),
            **context,
        )


class NodeForm(RoleForm):
    role = forms.ChoiceField(
        label=_("Acts as"), choices=[(r.value, r.label) for r in MACHINE_ROLES]
    )
    over = forms.CharField(
        label=_("DSO or site"),
        required=False,
        max_length=200,
        help_text=_("The DSO's name, or the site's reference. Blank is a gateway for every site."),
    )
    name = forms.CharField(max_length=100, required=False)


class AddNode(FormPage):
    form_class = NodeForm
    title = _("Add a node")
    introduction = _("For a machine whose certificate you will issue or import yourself.")
    back = reverse_lazy("directory-nodes")

    def get_form_kwargs(self) -> dict[str, Any]:
        return {**super().get_form_kwargs(), "user": self.request.user}

    def submit(self, form: Any) -> HttpResponse:
        name = form.cleaned_data["name"]
        return redirect(add_node(form.holding(), self.author, name))


class NameForm(forms.Form):
    name = forms.CharField(max_length=100)


class RenameNode(RowFormPage):
    model = Node
    form_class = NameForm
    title = _("Rename the node")

    def get_initial(self) -> dict[str, Any]:
        return {"name": self.row.name}

    def operate(self, fields: dict[str, Any]) -> Node:
        rename_node(self.row, fields["name"], self.author)
        return self.row


class RevokeNode(Action):
    model = Node
    roles = ADMINS

    def act(self, node: Node) -> str:
        revoke_node(node, self.author)
        return _("Revoked %s, with all its credentials.") % node


class JwtForm(forms.Form):
    minutes = forms.IntegerField(
        label=_("Valid for (minutes)"),
        initial=DEFAULT_MINUTES,
        min_value=1,
        max_value=LONGEST_MINUTES,
    )


class IssueJwt(RowFormPage):
    model = Node
    form_class = JwtForm
    title = _("New JWT")
    introduction = _("Whoever holds it acts as this node, until it expires.")
    button = _("Issue JWT")

    def submit(self, form: Any) -> HttpResponse:
        text, row = grant_jwt(self.row, form.cleaned_data["minutes"], self.author)
        return show_once(
            self.request,
            title=self.title,
            secret=text,
            expires_at=row.expires_at,
            zone=self.row.portfolio.zone,
            back=self.back,
        )


class RevokeJwts(Action):
    model = Node
    roles = ADMINS

    def act(self, node: Node) -> str:
        revoke_jwts(node, self.author)
        return str(_("The node's JWTs have ended."))


NODE = "directory/nodes/<uuid:pk>/"
urlpatterns = [
    path("directory/", NodeList.as_view(), name="directory-nodes"),
    path("directory/nodes/add/", AddNode.as_view(), name="directory-node-add"),
    path(NODE, NodePage.as_view(), name="directory-node"),
    path(f"{NODE}rename/", RenameNode.as_view(), name="directory-node-rename"),
    path(f"{NODE}revoke/", RevokeNode.as_view(), name="directory-node-revoke"),
    path(f"{NODE}jwts/add/", IssueJwt.as_view(), name="directory-jwt-add"),
    path(f"{NODE}jwts/revoke/", RevokeJwts.as_view(), name="directory-jwts-revoke"),
]
