"""A customer's own pages: what is asked of them, when they are available, and what they earn."""

from functools import cached_property
from typing import Any

from django import forms
from django.contrib import messages
from django.db import transaction
from django.db.models import Avg, Count, QuerySet, Sum
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import path, reverse, reverse_lazy
from django.utils.translation import gettext_lazy as _
from django.views.generic import TemplateView

from aggregator.bookings.holds import decline_standby
from aggregator.models import Booking, SettlementLine
from aggregator.register.operations import lock_register
from aggregator.settlement.statements import Statement
from aggregator.settlement.workings import standby_fee
from feids.access.changes import difference, values_of
from feids.models import Customer, Setpoint, Site, SiteContract, Standing
from feids.models.contract import validate_windows
from feids.models.roles import Role
from feids.setpoints.distribution import answer_setpoint
from gridtender.console.pages import Action, FormPage, RolePage
from timeseries import clock
from timeseries.errors import InputError

CUSTOMERS = (Role.CUSTOMER,)
SHOWN_LINES, SHOWN_SITES, SHOWN_EVENTS = 5, 50, 50
# An average over fewer sites would tell too much about each of them.
FEWEST_PEERS = 5


class Portal(RolePage, TemplateView):
    roles = CUSTOMERS
    template_name = "console/money/portal/home.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        customers = self.permitted(Customer.objects.select_related("portfolio"))
        lines = self.permitted(
            SettlementLine.objects.select_related("settlement__event__portfolio")
        )
        return super().get_context_data(
            now=clock.now(),
            upcoming=self.upcoming(),
            standby=[(booking, standby_fee(booking).net) for booking in self.standby()],
            accounts=[_account(customer) for customer in customers],
            lines=lines.order_by("-entry_seq")[:SHOWN_LINES],
            **context,
        )

    def upcoming(self) -> list[tuple[Setpoint, Booking | None]]:
        coming = Setpoint.objects.filter(end__gt=clock.now(), cancelled_at=None)
        setpoints = self.permitted(coming.select_related("site__portfolio"))[:SHOWN_EVENTS]
        bookings = Booking.objects.in_bulk([setpoint.pk for setpoint in setpoints])
        return [(setpoint, bookings.get(setpoint.pk)) for setpoint in setpoints]

    def standby(self) -> QuerySet[Booking]:
        held = Booking.objects.filter(state=Booking.State.STANDBY, end__gt=clock.now())
        return self.permitted(held.select_related("site__portfolio", "event"))[:SHOWN_EVENTS]


def _account(customer: Customer) -> dict[str, Any]:
    portfolio = customer.portfolio
    others = Standing.objects.filter(site__portfolio=portfolio, site__retired_at=None)
    peers = others.exclude(site__customer=customer).aggregate(n=Count("pk"), mean=Avg("requests"))
    sites = customer.sites.filter(retired_at=None).select_related("standing")[:SHOWN_SITES]
    lines = customer.lines.filter(settlement__currency=portfolio.currency)
    return {
        "customer": customer,
        "currency": portfolio.currency,
        "this_month": Statement.of(customer, None).totals.get(portfolio.currency, 0),
        "in_all": lines.aggregate(
            amount=Sum("amount", default=0), kwh=Sum("delivered_kwh", default=0)
        ),
        "sites": [(site, _contract_of(site)) for site in sites],
        "others_asked": peers["mean"] if peers["n"] >= FEWEST_PEERS else None,
    }


def _contract_of(site: Site) -> SiteContract | None:
    today = clock.now().astimezone(site.portfolio.zone).date()
    return SiteContract.objects.in_force_on(today).filter(site=site).first()


class Answer(Action):
    roles = CUSTOMERS
    model = Setpoint

    def act(self, setpoint: Setpoint) -> str:
        if (opt := self.request.POST.get("opt")) not in Setpoint.Opt.values:
            raise InputError(str(_("Choose to take part or to opt out.")))
        answer_setpoint(setpoint.pk, Setpoint.Opt(opt))
        return str(_("You are taking part.") if opt == "in" else _("You have opted out."))

    def page_of(self, row: Any) -> str:
        return reverse("portal")


class Decline(Action):
    roles = CUSTOMERS
    model = Booking

    def act(self, booking: Booking) -> str:
        decline_standby(booking)
        return str(_("You have opted out."))

    def page_of(self, row: Any) -> str:
        return reverse("portal")


class AvailabilityForm(forms.Form):
    available = forms.BooleanField(label=_("This site may be asked"), required=False)
    windows = forms.CharField(
        label=_("At these times"),
        required=False,
        max_length=500,
        validators=[validate_windows],
        help_text=_("Local times, like Mon-Fri 08:00-18:00; Sat. Blank means always."),
    )


class Availability(FormPage):
    roles = CUSTOMERS
    model = Site
    form_class = AvailabilityForm
    introduction = _("This holds for new events. To leave one that is planned, opt out of it.")
    back = reverse_lazy("portal")

    @cached_property
    def site(self) -> Site:
        sites = self.permitted(Site.objects.filter(retired_at=None))
        return get_object_or_404(sites, pk=self.kwargs["pk"])

    def get_form(self, form_class: Any = None) -> Any:
        self.title = _("Availability of %s") % self.site
        form, contract = super().get_form(form_class), _contract_of(self.site)
        form.initial = {"available": self.site.available, "windows": contract and contract.windows}
        if contract is None:
            del form.fields["windows"]
        return form

    @transaction.atomic
    def submit(self, form: Any) -> HttpResponse:
        lock_register(self.site.portfolio)
        for row, name in ((self.site, "available"), (_contract_of(self.site), "windows")):
            if row and name in form.cleaned_data:
                before = values_of(row)
                setattr(row, name, form.cleaned_data[name])
                row.save(update_fields=[name])
                if change := difference(row, self.author, before):
                    change.save()
        messages.success(self.request, _("Your availability is saved."))
        return redirect("portal")


urlpatterns = [
    path("portal/", Portal.as_view(), name="portal"),
    path("portal/setpoints/<uuid:pk>/answer/", Answer.as_view(), name="portal-answer"),
    path("portal/standby/<uuid:pk>/decline/", Decline.as_view(), name="portal-decline"),
    path("portal/sites/<int:pk>/availability/", Availability.as_view(), name="portal-availability"),
]
