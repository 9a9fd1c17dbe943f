"""How well each baseline method fits one site, and what its latest events' baselines warned of."""

from datetime import time
from typing import Any

from django import forms
from django.urls import path
from django.utils.translation import gettext_lazy as _
from django.views.generic import DetailView

from aggregator.bookings.baselines import baseline_label
from aggregator.models.settlement import Remark
from feids.access.rules import may
from feids.forecasts.baselines import TRIAL_DAYS, baseline_errors
from feids.models import Site, SiteContract
from feids.models.roles import STAFF, Role
from gridtender.console.pages import RolePage
from timeseries import clock
from timeseries.intervals import HOUR

ACCEPTED_RRMSE_PERCENT = 20
SHOWN_EVENTS = 10
EVENING_PEAK = {"hour": 17, "hours": 2}


class TrialForm(forms.Form):
    hour = forms.TypedChoiceField(
        label=_("From, in the portfolio's time zone"),
        coerce=int,
        choices=[(h, f"{h:02}:00") for h in range(24)],
    )
    hours = forms.TypedChoiceField(
        label=_("For"), coerce=int, choices=[(hours, f"{hours} h") for hours in (1, 2, 3, 4)]
    )


class SiteBaseline(RolePage, DetailView):
    roles = (*STAFF, Role.CUSTOMER)
    queryset = Site.objects.select_related("portfolio", "customer")
    template_name = "console/money/statements/site_baseline.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        site, form = self.object, TrialForm(EVENING_PEAK | self.request.GET.dict())
        today = clock.now().astimezone(site.portfolio.zone).date()
        contract = SiteContract.objects.in_force_on(today).filter(site=site).first()
        if form.is_valid():
            starts_at, length = time(form.cleaned_data["hour"]), form.cleaned_data["hours"] * HOUR
            nominated_kw = contract.nominated_kw if contract else None
            asset_id = contract.settled_on_id if contract else None
            context["errors"] = baseline_errors(
                site, nominated_kw, starts_at, length, asset_id
            ).items()
        bookings = site.bookings.exclude(baseline_basis={}).order_by("-start")[:SHOWN_EVENTS]
        return super().get_context_data(
            form=form,
            agreed=contract and contract.baseline_method,
            asset=contract and contract.settled_on,
            trial_days=TRIAL_DAYS,
            accepted=ACCEPTED_RRMSE_PERCENT,
            zone=site.portfolio.zone,
            is_staff=may(self.request.user, site, STAFF),
            events=[(booking, *_described(booking.baseline_basis)) for booking in bookings],
            **context,
        )


def _described(basis: dict[str, Any]) -> tuple[str, list[Remark]]:
    return baseline_label(basis), [Remark(caveat) for caveat in basis["caveats"]]


urlpatterns = [path("sites/<int:pk>/baseline/", SiteBaseline.as_view(), name="site-baseline")]
