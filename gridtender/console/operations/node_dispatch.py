from typing import Any

from django import forms
from django.urls import path
from django.utils.translation import gettext_lazy as _

from aggregator.events.node_dispatch import Wish, start_dispatch
from aggregator.models import Event
from aggregator.models.dso import MAX_PRICE_PER_MWH
from dvn.dispatch import DEFAULT_ACCURACY_KW
from dvn.models import VirtualNode
from feids.fields import MAX_POWER_KW, validate_reference
from feids.models import Site
from feids.models.roles import OPERATORS
from grid.models import Network
from gridtender.console.operations.sales import (
    LocalTimeField,
    local_window,
    network_field,
    own_network,
)
from gridtender.console.pages import FormPage
from timeseries.intervals import MINUTE

RELATIVE, ABSOLUTE, TIME_OF_USE = "relative", "absolute", "time_of_use"


class DispatchForm(forms.Form):
    node = forms.ModelChoiceField(VirtualNode.objects.none(), label=_("DVN"), empty_label=None)
    network = network_field()
    scheme = forms.ChoiceField(
        choices={
            RELATIVE: _("Load dispatch: change the DVN's load by the power below"),
            ABSOLUTE: _("Load dispatch: hold the DVN's load at the power below"),
            TIME_OF_USE: _("Time-of-use: move load to where the stored prices are low"),
        }
    )
    control = forms.TypedChoiceField(choices=Site.Control, coerce=Site.Control, label=_("Sites"))
    reference = forms.CharField(
        max_length=100, validators=[validate_reference], help_text=_("Your own name for it.")
    )
    start = LocalTimeField(help_text=_("In the portfolio's time zone."))
    end = LocalTimeField()
    target_kw = forms.FloatField(
        label=_("Power (kW)"),
        required=False,
        min_value=-MAX_POWER_KW,
        max_value=MAX_POWER_KW,
        help_text=_("A negative change reduces consumption. Time-of-use needs none."),
    )
    price_per_mwh = forms.DecimalField(
        label=_("Price per MWh"),
        min_value=0,
        max_value=MAX_PRICE_PER_MWH,
        decimal_places=2,
        help_text=_(
            "What the change is worth to you. Sites without a fixed price get their share."
        ),
    )
    step_minutes = forms.TypedChoiceField(
        label=_("Setpoints"), choices={15: _("Every 15 minutes"), 1: _("Every minute")}, coerce=int
    )
    accuracy_w = forms.FloatField(
        label=_("Accuracy (W)"),
        initial=1000 * DEFAULT_ACCURACY_KW,
        min_value=0,
        max_value=1000 * MAX_POWER_KW,
        help_text=_("Assets that are either on or off may need a coarser one."),
    )

    def clean(self) -> dict[str, Any]:
        fields = self.cleaned_data
        if fields.get("scheme") == TIME_OF_USE:
            fields["target_kw"] = None
        elif "scheme" in fields and fields.get("target_kw", 0) is None:
            self.add_error("target_kw", _("Load dispatch needs a power."))
        return fields


class DispatchNode(FormPage):
    roles = OPERATORS
    form_class = DispatchForm
    title = _("Dispatch a DVN")
    introduction = _(
        "The DVN finds the cheapest setpoints for its sites and assets within the grid's limits, "
        "and sends them at once."
    )
    button = _("Dispatch")

    def get_form(self, form_class: Any = None) -> Any:
        form = super().get_form()
        nodes = VirtualNode.objects.filter(retired_at=None, portfolio__retired_at=None)
        form.fields["node"].queryset = self.permitted(nodes.select_related("portfolio"))
        form.fields["node"].label_from_instance = lambda node: (
            f"{node} ({node.portfolio}, {node.portfolio.timezone})"
        )
        form.fields["network"].queryset = networks = self.permitted(Network.objects.all())
        form.fields["network"].initial = networks.first()
        return form

    def operate(self, fields: dict[str, Any]) -> Event:
        portfolio = fields["node"].portfolio
        wish = Wish(
            node=fields["node"],
            network=own_network(fields, portfolio),
            reference=fields["reference"],
            window=local_window(fields, portfolio),
            control=fields["control"],
            price_per_mwh=fields["price_per_mwh"],
            target_kw=fields["target_kw"],
            is_absolute=fields["scheme"] == ABSOLUTE,
            step=fields["step_minutes"] * MINUTE,
            accuracy_kw=fields["accuracy_w"] / 1000,
        )
        return start_dispatch(wish, self.request.user.pk)


urlpatterns = [path("dispatch/new/", DispatchNode.as_view(), name="node-dispatch")]
