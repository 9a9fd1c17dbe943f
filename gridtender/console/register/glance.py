"""What an operator wants to know first of a portfolio, a DVN or a site."""

from typing import Any

import numpy as np
from django.db.models import Avg, Count, Sum
from django.utils.timesince import timesince
from django.utils.translation import gettext as _

from aggregator.models import Booking, Event
from dvn.models import VirtualNode
from feids.consent.choices import wishes_of
from feids.consent.limits import PAUSED
from feids.forecasts.stored import forecast_load_kw
from feids.models import Flag, Portfolio, Setpoint, Site, SiteContract, Standing
from feids.readings.latest import latest
from feids.readings.metered import metered
from feids.readings.metering import metering_of
from gridtender.console.charts import Chart, steps, time_chart
from gridtender.console.reports.fairness import current_sites, trend_of
from timeseries import clock
from timeseries.intervals import DAY, HOUR, QUARTER_HOUR, Interval, floor_time

LISTED = 5
State = Booking.State
BOOKED = (State.RESERVED, State.STANDBY, State.ISSUED, State.ACTIVE)


def group_at_a_glance(group: Portfolio | VirtualNode) -> dict[str, Any]:
    """For templates/console/register/glance.html."""
    portfolio = group if isinstance(group, Portfolio) else group.portfolio
    sites, today = current_sites(group), clock.now().astimezone(portfolio.zone).date()
    contracts = SiteContract.objects.in_force_on(today).filter(site__in=sites.filter(~PAUSED))
    standings = Standing.objects.filter(site__in=sites, requests__gt=0)
    unfinished = portfolio.events.filter(due_at__isnull=False, end__gt=clock.now())
    if group is not portfolio:
        booked = Booking.objects.filter(event__in=unfinished, node=group.pk, state__in=BOOKED)
        unfinished = Event.objects.filter(pk__in=booked.values("event"))
    return {
        "site_counts": sites.aggregate(all=Count("pk"), paused=Count("pk", filter=PAUSED)),
        "silent": Flag.objects.filter(kind=Flag.Kind.SILENT, site__in=sites).count(),
        "contracted": contracts.aggregate(
            down_kw=Sum("max_reduction_kw", default=0), up_kw=Sum("max_increase_kw", default=0)
        ),
        "reliability": standings.aggregate(mean=Avg("reliability"))["mean"],
        "least_reliable": standings.prefetch_related("site").order_by("reliability", "pk")[:LISTED],
        "coming": unfinished.order_by("start")[:LISTED],
        "narrowed": f"{'portfolio' if group is portfolio else 'node'}={group.pk}",
        **trend_of(group),
    }


def site_at_a_glance(site: Site) -> dict[str, Any]:
    now = clock.now()
    kept = site.bookings.exclude(
        pk__in=site.setpoints.filter(opt=Setpoint.Opt.OUT, end__gt=now).values("pk")
    )
    booked = kept.filter(end__gt=now, state__in=BOOKED).select_related("event")
    today = now.astimezone(site.portfolio.zone).date()
    metering = metering_of([site.pk])[site.pk]
    return {
        "last": latest([site.pk]).get(site.pk),
        "metering": metering,
        "meter_delay": timesince(now - metering.delay, now),
        "silence": site.flags.filter(kind=Flag.Kind.SILENT).first(),
        "contract": SiteContract.objects.in_force_on(today).filter(site=site).first(),
        "wishes": wishes_of(site),
        "booking": booked.first(),
        "power": power_chart(site),
    }


def power_chart(site: Site) -> Chart | None:
    """The last 24 hours as metered, and the next 6 as forecast."""
    now = floor_time(clock.now(), QUARTER_HOUR)
    quarters = Interval(now - DAY, now + 6 * HOUR).split()
    metered_kw = metered([site.pk], quarters).power_kw[0]
    if np.isnan(metered_kw).all():
        return None
    series = [steps(_("Metered"), metered_kw, tone="accent", style="area")]
    if not np.isnan(forecast_kw := forecast_load_kw([site.pk], quarters)[0]).all():
        series.append(steps(_("Forecast"), forecast_kw, tone="muted", style="dot"))
    return time_chart(quarters, site.portfolio.zone, "kW", *series)
