"""A portfolio's networks: their files, what is wrong with them, and their weak buses."""

import re
from functools import cached_property
from typing import Any

import django_tables2 as tables
from django import forms
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.db.models import Count, Max
from django.urls import path, reverse
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.models import CongestionPoint
from aggregator.register.filters import searching
from aggregator.register.networks import import_network, revise_network, set_ratings
from feids.access.roles import holds
from feids.access.rules import may
from feids.models import Portfolio
from feids.models.roles import ADMINS
from grid.congestion import Limits
from grid.models import ElectricalModel, Network
from grid.network import Element, Kind
from grid.powerflow import run_flow
from grid.readers import MAX_FILE_BYTES, read_network
from grid.report import summarise, weak_buses
from gridtender.console.pages import FormPage, RolePage, TablePage
from timeseries.errors import InputError

RATING = re.compile(
    r"(line|transformer|switch)\s+(\d{1,9})\s*[:=,;]?\s+(\d{1,9}(?:\.\d+)?)(?:\s*kva)?"
)


class NetworkTable(tables.Table):
    name = tables.Column(linkify=("diagram", [tables.A("pk")]))
    version = tables.Column(_("Version"))
    site_count = tables.Column(_("Sites"))


class NetworkList(TablePage):
    queryset = Network.objects.annotate(
        version=Max("versions__number"), site_count=Count("sites", distinct=True)
    ).order_by("name")
    table_class = NetworkTable
    model = Network
    filterset_class = searching("name")
    template_name = "console/operations/networks/list.html"
    title = _("Networks")
    empty_text = _("No networks yet. Import the file that the DSO gave you.")

    def may_import(self) -> bool:
        return holds(self.request.user, ADMINS)


class NetworkPage(RolePage, DetailView):
    model = Network
    template_name = "console/operations/networks/network.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        network, model = self.object, self.object.current_version().model
        flow = run_flow(model)
        return super().get_context_data(
            model=model,
            report=summarise(flow, Limits()) | weak_buses(flow),
            versions=network.versions.defer("document")[:20],
            points=self.permitted(CongestionPoint.objects.filter(network=network)),
            may_change=administers(self.request.user, network),
            **context,
        )


def administers(user: Any, network: Network) -> bool:
    """A network that portfolios share can be changed only by an admin of them all."""
    return all(may(user, portfolio, ADMINS) for portfolio in network.portfolios.all())


class FileForm(forms.Form):
    file = forms.FileField(help_text=_("pandapower JSON or Excel, or a MATPOWER case (.m)."))
    loads_include_sites = forms.BooleanField(
        label=_("The file's loads include our sites"),
        initial=True,
        required=False,
        help_text=_("Clear this to have each site's own load added to its bus."),
    )


class NewNetworkForm(FileForm):
    portfolio = forms.ModelChoiceField(Portfolio.objects.none(), empty_label=None)
    name = forms.CharField(max_length=200)
    field_order = ["portfolio", "name"]


def read_upload(upload: Any) -> ElectricalModel:
    try:
        return read_network(upload.read(), upload.name)
    except InputError as error:
        raise InputError(str(error), field="file") from error


class ImportNetwork(FormPage):
    roles = ADMINS
    form_class = NewNetworkForm
    max_body_bytes = MAX_FILE_BYTES + 2**20
    title = _("Import a network")
    button = _("Import")

    def get_form(self, form_class: Any = None) -> Any:
        form = super().get_form()
        form.fields["portfolio"].queryset = self.permitted(
            Portfolio.objects.filter(retired_at=None)
        )
        return form

    @transaction.atomic
    def operate(self, fields: dict[str, Any]) -> str:
        portfolio, upload = fields["portfolio"], fields["file"]
        if portfolio.networks.filter(name=fields["name"]).exists():
            raise InputError(
                str(_("This name is taken. Add a version to it instead.")), field="name"
            )
        network = import_network(
            portfolio, fields["name"], read_upload(upload), upload.name
        ).network
        network.loads_include_sites = fields["loads_include_sites"]
        network.save()
        return reverse("network", args=[network.pk])


class ChangeNetwork(FormPage):
    roles = ADMINS
    button = _("Save as a new version")

    @cached_property
    def network(self) -> Network:
        network = self.addressed(Network)
        if not administers(self.request.user, network):
            raise PermissionDenied
        return network

    def get_initial(self) -> dict[str, Any]:
        return {"loads_include_sites": self.network.loads_include_sites}


class AddVersion(ChangeNetwork):
    form_class = FileForm
    max_body_bytes = ImportNetwork.max_body_bytes
    title = _("Import a new version")
    introduction = _("Sites keep their bus indices. Plans that were made keep the old version.")

    @transaction.atomic
    def operate(self, fields: dict[str, Any]) -> str:
        revise_network(self.network, read_upload(fields["file"]), fields["file"].name)
        self.network.loads_include_sites = fields["loads_include_sites"]
        self.network.save()
        return reverse("network", args=[self.network.pk])


class RatingsForm(forms.Form):
    ratings = forms.CharField(
        widget=forms.Textarea, help_text=_("One to a line, in kVA, like: line 4 2400")
    )

    def clean_ratings(self) -> dict[Element, float]:
        ratings_kva = {}
        for line in filter(None, map(str.strip, self.cleaned_data["ratings"].splitlines())):
            if not (found := RATING.fullmatch(line.lower())):
                raise forms.ValidationError(_("Cannot read “%(line)s”.") % {"line": line[:80]})
            ratings_kva[Element(Kind(found[1]), int(found[2]))] = float(found[3])
        return ratings_kva


class EnterRatings(ChangeNetwork):
    form_class = RatingsForm
    title = _("Enter ratings")
    introduction = _("A line or transformer with no rating is never found overloaded.")

    def operate(self, fields: dict[str, Any]) -> str:
        set_ratings(self.network, fields["ratings"])
        return reverse("network", args=[self.network.pk])


urlpatterns = [
    path("networks/", NetworkList.as_view(), name="networks"),
    path("networks/import/", ImportNetwork.as_view(), name="network-import"),
    path("networks/<int:pk>/", NetworkPage.as_view(), name="network"),
    path("networks/<int:pk>/version/", AddVersion.as_view(), name="network-version"),
    path("networks/<int:pk>/ratings/", EnterRatings.as_view(), name="network-ratings"),
]
