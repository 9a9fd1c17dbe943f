"""The other installations that this one trades help with."""

from typing import Any

import django_tables2 as tables
from django import forms
from django.contrib import messages
from django.core.validators import RegexValidator
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect, render
from django.urls import path
from django.utils.cache import add_never_cache_headers
from django.utils.translation import gettext_lazy as _
from django.views.generic import UpdateView
from django.views.generic.detail import SingleObjectMixin

from aggregator.models import CongestionPoint, Peer
from aggregator.monitoring.wire import peer_link
from aggregator.protocols.peers.border import renew_token
from aggregator.protocols.peers.desk import send_echo
from aggregator.register.filters import searching
from feids.access.changes import Author, change_to
from feids.models import Change, Outgoing
from feids.models.roles import ADMINS
from gridtender.console.columns import FigureColumn
from gridtender.console.pages import Action, RolePage, TablePage
from timeseries import clock

LIVE = Peer.objects.filter(retired_at=None).select_related("point__dso__portfolio")


class PeerTable(tables.Table):
    name = tables.Column(linkify=True)
    url = tables.Column(_("Address"))
    point = tables.Column(order_by="point__reference")
    max_kw = FigureColumn(_("Most"), "kW")


class PeerList(TablePage):
    roles = ADMINS
    queryset = LIVE
    table_class = PeerTable
    model = Peer
    filterset_class = searching("name", "point__reference")
    template_name = "console/access/peers/list.html"
    title = _("Peers")
    empty_text = _(
        "No peers. A peer is another installation that helps when your own sites cannot."
    )


class PeerForm(forms.ModelForm):
    url = forms.URLField(
        label=_("Address"), assume_scheme="https", help_text=_("Like https://flex.example.org.")
    )
    token = forms.CharField(
        label=_("The token that the peer gave you"),
        required=False,
        max_length=200,
        validators=[RegexValidator(r"^[!-~]+\Z", _("A token has no spaces or accents."))],
        widget=forms.PasswordInput({"autocomplete": "off"}),
        help_text=_("You can enter it later. Left blank, it stays as it is."),
    )

    class Meta:
        model = Peer
        fields = [
            "name",
            "point",
            "url",
            "token",
            "max_kw",
            "asking_price_per_mwh",
            "certificate",
            "allow_private",
        ]
        widgets = {"certificate": forms.Textarea({"rows": 3})}


class PeerPage(RolePage, UpdateView):
    roles = ADMINS
    queryset = LIVE
    form_class = PeerForm
    template_name = "console/access/peers/peer.html"

    def get_form(self, form_class: Any = None) -> Any:
        form: Any = super().get_form()
        points = CongestionPoint.objects.filter(retired_at=None)
        form.fields["point"].queryset = self.permitted(points)
        return form

    @transaction.atomic
    def form_valid(self, form: forms.ModelForm) -> HttpResponse:
        peer, is_new = form.instance, form.instance.pk is None
        # A token meant for one address must not be sent to another.
        peer.secret = form.cleaned_data["token"] or (
            "" if "url" in form.changed_data else peer.secret
        )
        token = renew_token(peer) if is_new else None
        peer.save()
        shown = {name: str(getattr(peer, name)) for name in form.changed_data if name != "token"}
        _log(self.request, peer, Change.Action.CREATED if is_new else Change.Action.CHANGED, shown)
        if token:
            return _show_token(self.request, peer, token)
        messages.success(self.request, _("Saved."))
        return redirect(peer)


class AddPeer(PeerPage):
    def get_object(self, queryset: Any = None) -> Any:
        return None


class EditPeer(PeerPage):
    def get_context_data(self, **context: Any) -> dict[str, Any]:
        link, rows = peer_link(self.object), Outgoing.objects
        sent, heard = (
            rows.filter(**{end: link}).last() for end in ("payload__to", "payload__from")
        )
        zone = self.get_object().point.dso.portfolio.zone
        return super().get_context_data(sent=sent, heard=heard, zone=zone, **context)


class EchoPeer(Action):
    roles = ADMINS
    queryset = LIVE

    def act(self, peer: Peer) -> str:
        send_echo(peer)
        return str(_("An echo request is on its way. Reload this page for the answer."))


class RenewPeerToken(RolePage, SingleObjectMixin):
    roles = ADMINS
    queryset = LIVE

    @transaction.atomic
    def post(self, request: HttpRequest, pk: int) -> HttpResponse:
        token = renew_token(peer := self.get_object())
        peer.save()
        _log(request, peer, Change.Action.CHANGED, {"token": "renewed"})
        return _show_token(request, peer, token)


class RetirePeer(RolePage, SingleObjectMixin):
    roles = ADMINS
    queryset = LIVE

    @transaction.atomic
    def post(self, request: HttpRequest, pk: int) -> HttpResponse:
        peer = self.get_object()
        peer.retired_at, peer.secret = clock.now(), ""
        peer.save()
        _log(request, peer, Change.Action.RETIRED, {})
        return redirect("peers")


def _log(request: HttpRequest, peer: Peer, action: Change.Action, after: dict[str, str]) -> None:
    change_to(peer, Author.of(request), action, after=after, filed_under=peer.point).save()


def _show_token(request: HttpRequest, peer: Peer, token: str) -> HttpResponse:
    response = render(request, "console/access/peers/token.html", {"peer": peer, "token": token})
    add_never_cache_headers(response)
    return response


urlpatterns = [
    path("peers/", PeerList.as_view(), name="peers"),
    path("peers/new/", AddPeer.as_view(), name="peer-add"),
    path("peers/<int:pk>/", EditPeer.as_view(), name="peer"),
    path("peers/<int:pk>/echo/", EchoPeer.as_view(), name="peer-echo"),
    path("peers/<int:pk>/token/", RenewPeerToken.as_view(), name="peer-token"),
    path("peers/<int:pk>/retire/", RetirePeer.as_view(), name="peer-retire"),
]
