from datetime import datetime
from typing import Any

from django import forms
from django.urls import path
from django.utils.translation import gettext_lazy as _

from aggregator.events.requests import check_window
from aggregator.events.sales import enter_sale
from aggregator.models import Event
from aggregator.models.dso import MAX_PRICE_PER_MWH
from feids.fields import MAX_POWER_KW, validate_reference
from feids.models import Portfolio
from feids.models.roles import OPERATORS
from grid.models import Network
from gridtender.console.pages import FormPage
from timeseries.errors import InputError
from timeseries.intervals import Interval
from timeseries.schedule import Schedule


class LocalTimeField(forms.CharField):
    """A time on the portfolio's clock, whose zone is known only once the form is read."""

    widget = forms.TextInput({"type": "datetime-local"})

    def clean(self, value: Any) -> datetime:
        try:
            moment = datetime.fromisoformat(super().clean(value))
        except ValueError:
            raise forms.ValidationError(_("Enter a date and a time.")) from None
        if not 2000 < moment.year < 2200:
            raise forms.ValidationError(_("Check the year."))
        return moment


def local_window(fields: dict[str, Any], portfolio: Portfolio) -> Interval:
    return check_window(local_interval(fields, portfolio))


def local_interval(fields: dict[str, Any], portfolio: Portfolio) -> Interval:
    moments = []
    for name in ("start", "end"):
        moment = fields[name].replace(tzinfo=fields[name].tzinfo or portfolio.zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            message = _("The clock changes at this time, which makes it ambiguous. Choose another.")
            raise InputError(str(message), field=name)
        moments.append(moment)
    return Interval(*moments)


def network_field() -> forms.ModelChoiceField:
    return forms.ModelChoiceField(
        Network.objects.none(),
        label=_("From the sites on"),
        required=False,
        empty_label=_("No network (not grid-checked)"),
    )


def own_network(fields: dict[str, Any], portfolio: Portfolio) -> Network | None:
    if (network := fields["network"]) and not portfolio.networks.contains(network):
        raise InputError(str(_("This network is another portfolio's.")), field="network")
    return network


class SaleForm(forms.Form):
    portfolio = forms.ModelChoiceField(Portfolio.objects.none(), empty_label=None)
    network = network_field()
    reference = forms.CharField(
        max_length=100, validators=[validate_reference], help_text=_("The trade's id.")
    )
    start = LocalTimeField(help_text=_("In the portfolio's time zone."))
    end = LocalTimeField()
    power_kw = forms.FloatField(
        label=_("Change (kW)"),
        min_value=-MAX_POWER_KW,
        max_value=MAX_POWER_KW,
        help_text=_("Negative to reduce consumption."),
    )
    price_per_mwh = forms.DecimalField(
        label=_("Price per MWh"), min_value=0, max_value=MAX_PRICE_PER_MWH, decimal_places=2
    )

    def clean_power_kw(self) -> float:
        if abs(self.cleaned_data["power_kw"]) < 0.001:
            raise forms.ValidationError(_("Sell at least a watt."))
        return self.cleaned_data["power_kw"]


class EnterSale(FormPage):
    roles = OPERATORS
    form_class = SaleForm
    title = _("Enter a market sale")
    introduction = _("It is planned within the grid's limits, and then waits for your approval.")
    button = _("Plan it")

    def get_form(self, form_class: Any = None) -> Any:
        form = super().get_form()
        portfolios = self.permitted(Portfolio.objects.filter(retired_at=None))
        form.fields["portfolio"].queryset = portfolios
        form.fields["portfolio"].label_from_instance = lambda row: f"{row} ({row.timezone})"
        form.fields["network"].queryset = networks = self.permitted(Network.objects.all())
        form.fields["network"].initial = networks.first()
        return form

    def operate(self, fields: dict[str, Any]) -> Event:
        portfolio = fields["portfolio"]
        network = own_network(fields, portfolio)
        intervals = local_window(fields, portfolio).split()
        change = Schedule.of(intervals, [fields["power_kw"]] * len(intervals))
        return enter_sale(portfolio, fields["reference"], change, fields["price_per_mwh"], network)


urlpatterns = [path("sales/new/", EnterSale.as_view(), name="sale")]
