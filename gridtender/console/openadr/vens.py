"""Which VENs there are, and what one needs to connect."""

from typing import Any

import django_tables2 as tables
from django import forms
from django.contrib import messages
from django.db import transaction
from django.db.models import Q, QuerySet
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import path, reverse
from django.utils.cache import add_never_cache_headers
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView
from django.views.generic.detail import SingleObjectMixin

from aggregator.register.filters import SearchFilter
from feids.access.changes import Author, difference, values_of
from feids.access.issuing import issue_for_machine
from feids.access.people import Holding
from feids.access.rules import may, permitted
from feids.access.tokens import DEFAULT_LIFETIME
from feids.models import Portfolio, Site
from feids.models.roles import ADMINS, Role
from feids.protocols.openadr.v2.absences import absences
from feids.protocols.openadr.v2.views import PREFIX
from feids.protocols.openadr.v3.models import Contact, Document, ObjectKind, client_id_of
from feids.protocols.openadr.v3.notifications import is_notified, last_failure
from feids.protocols.openadr.v3.oauth import public_address
from gridtender.console.columns import MomentColumn
from gridtender.console.pages import FormPage, RolePage, TablePage
from timeseries import clock

ZONE = "portfolio__zone"
SHOWN_ABSENCES = 20


class VenTable(tables.Table):
    reference = tables.Column(_("Site"), linkify=("site-openadr", [tables.A("pk")]))
    name = tables.Column(_("2.0b VEN"), accessor="openadr2_ven__name")
    registered_at = MomentColumn(_("Registered"), ZONE, accessor="openadr2_ven__registered_at")
    heard_2 = MomentColumn(_("Last heard on 2.0b"), ZONE, accessor="openadr2_ven__heard_at")
    heard_3 = MomentColumn(_("Last heard on 3.1"), ZONE, accessor="openadr3_contact__heard_at")


class VenFilter(SearchFilter):
    searched = ["reference", "name", "openadr2_ven__name", "openadr2_ven__ven_id"]


class VenList(TablePage):
    queryset = Site.objects.filter(
        Q(openadr2_ven__isnull=False) | Q(openadr3_contact__heard_at__isnull=False)
    ).select_related("portfolio", "openadr2_ven", "openadr3_contact")
    table_class = VenTable
    filterset_class = VenFilter
    template_name = "console/openadr/vens.html"
    title = _("OpenADR VENs")
    empty_text = _("No VEN has connected yet. A site's OpenADR tab has what its gateway needs.")

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        managed = permitted(self.request.user, Portfolio.objects.filter(retired_at=None), ADMINS)
        clients = [(portfolio, client_id_of(portfolio)) for portfolio in managed]
        return super().get_context_data(business_logic=clients, **context)


def connection_of(request: HttpRequest, site: Site) -> dict[str, Any]:
    return {
        "site": site,
        "url_2": public_address(request, f"/{PREFIX}"),
        "url_3": public_address(request, reverse("openadr3:events").removesuffix("/events")),
        "client_id": client_id_of(site),
    }


class SiteVen(RolePage, DetailView):
    queryset = Site.objects.select_related("portfolio", "customer")
    template_name = "console/openadr/site.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        site = self.object
        subscriptions = Document.objects.standing(ObjectKind.SUBSCRIPTION).filter(site=site)
        return super().get_context_data(
            zone=site.portfolio.zone,
            may_edit=may(self.request.user, site, ADMINS) and not site.retired_at,
            ven_3=Document.objects.standing(ObjectKind.VEN).filter(site=site).first(),
            subscriptions=[(each, is_notified(each), last_failure(each)) for each in subscriptions],
            absences=sorted(absences([site.pk], clock.now())[site.pk])[:SHOWN_ABSENCES],
            **connection_of(self.request, site),
            **context,
        )


class IssueSecret(RolePage, SingleObjectMixin):
    roles = ADMINS
    queryset = Site.objects.filter(retired_at=None)

    def post(self, request: HttpRequest, pk: int) -> HttpResponse:
        site, days = self.get_object(), DEFAULT_LIFETIME.days
        holding, name = Holding(Role.GATEWAY, site), f"OpenADR {site.reference}"
        secret = issue_for_machine(holding, Author.of(request), name=name, days=days)
        context = {"secret": secret, "days": days, **connection_of(request, site)}
        response = render(request, "console/openadr/secret.html", context)
        add_never_cache_headers(response)
        return response


class CallbackForm(forms.ModelForm):
    class Meta:
        model = Contact
        fields = ["allow_private", "certificate"]
        widgets = {"certificate": forms.Textarea({"rows": 4})}


class Callbacks(FormPage):
    form_class = CallbackForm
    queryset: QuerySet[Any]
    title = _("OpenADR 3.1 callbacks")
    introduction = _("Which addresses this client's subscriptions may have notifications sent to.")

    def get_form_kwargs(self) -> dict[str, Any]:
        owner = get_object_or_404(self.permitted(self.queryset.all()), pk=self.kwargs["pk"])
        site = owner if isinstance(owner, Site) else None
        whose = {"portfolio": site.portfolio if site else owner, "site": site}
        contact = Contact.objects.filter(**whose).first() or Contact(**whose)
        self.before = values_of(contact)
        self.back = reverse("site-openadr", args=[site.pk]) if site else reverse("openadr-vens")
        return {**super().get_form_kwargs(), "instance": contact}

    @transaction.atomic
    def submit(self, form: Any) -> HttpResponse:
        if change := difference(form.save(), self.author, self.before):
            change.save()
        messages.success(self.request, _("Saved."))
        return redirect(self.back)


class VenCallbacks(Callbacks):
    queryset = Site.objects.all()


class BusinessLogicCallbacks(Callbacks):
    queryset = Portfolio.objects.all()


urlpatterns = [
    path("openadr/", VenList.as_view(), name="openadr-vens"),
    path("sites/<int:pk>/openadr/", SiteVen.as_view(), name="site-openadr"),
    path("sites/<int:pk>/openadr/secret/", IssueSecret.as_view(), name="site-openadr-secret"),
    path(
        "sites/<int:pk>/openadr/callbacks/",
        VenCallbacks.as_view(),
        name="site-openadr-callbacks",
    ),
    path(
        "portfolios/<int:pk>/openadr/callbacks/",
        BusinessLogicCallbacks.as_view(),
        name="portfolio-openadr-callbacks",
    ),
]
