"""What clustering knows of each site: its flexibility, its engagement and its grid section."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from django.db.models import Count, Q
from guardian.models import UserObjectPermission

from aggregator.bookings.track_record import reliability_of
from dvn.clustering.engagement import Activity, engagement_scores
from dvn.clustering.profiles import Profiles
from feids.forecasts.flexibility import flexibility_under
from feids.forecasts.history import midnight, undisturbed_kw
from feids.forecasts.quarters import Quarters
from feids.forecasts.stored import Forecasts, site_forecasts
from feids.models import Portfolio, Setpoint, Site
from feids.models.forecast import Horizon
from feids.models.roles import Role
from grid.feeders import feeder_heads
from grid.models import Network
from timeseries import clock
from timeseries.intervals import DAY, Interval

PROFILE_DAYS, LEAST_KNOWN_DAYS = 14, 3
ENGAGEMENT_WINDOW = 180 * DAY
SITES_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Portraits:
    """`is_known` marks the sites with enough readings or forecasts for a profile to mean much."""

    sites: Sequence[Site]
    profiles: Profiles
    is_known: np.ndarray


def active_sites(portfolio: Portfolio) -> list[Site]:
    sites = portfolio.sites.filter(retired_at=None, customer__retired_at=None)
    return list(sites.select_related("standing", "membership__node").order_by("pk"))


def portraits_of(portfolio: Portfolio, sites: Sequence[Site]) -> Portraits:
    """From the flexibility that the measured load of the last two weeks allowed, by the hour."""
    until = midnight(portfolio, clock.now())
    quarters = Quarters(Interval(until - PROFILE_DAYS * DAY, until))
    parts, is_known = [], []
    for first in range(0, len(sites), SITES_AT_ONCE):
        batch = sites[first : first + SITES_AT_ONCE]
        site_ids = [site.pk for site in batch]
        found = flexibility_under(site_ids, _as_measured(site_ids, quarters))
        up_kw, down_kw = (
            power_kw.reshape(len(batch), PROFILE_DAYS, 24, 4).mean(axis=3)
            for power_kw in (found.up_kw, found.down_kw)
        )
        reliability = [reliability_of(site) for site in batch]
        parts.append(Profiles.of(up_kw, down_kw, np.array(reliability)))
        is_known.append(np.isfinite(down_kw).sum(axis=(1, 2)) >= 24 * LEAST_KNOWN_DAYS)
    profiles = Profiles(np.vstack([p.up_kw for p in parts]), np.vstack([p.down_kw for p in parts]))
    return Portraits(sites, profiles, np.concatenate(is_known))


def engagement_of(portfolio: Portfolio, sites: Sequence[Site]) -> np.ndarray:
    now = clock.now()
    asked = Setpoint.objects.filter(
        Q(cancelled_at=None) | Q(opt=Setpoint.Opt.OUT),
        site__portfolio=portfolio,
        end__range=(now - ENGAGEMENT_WINDOW, now),
    )
    tallies = (
        asked.order_by()
        .values("site")
        .annotate(
            asked=Count("pk"),
            answers=Count("pk", filter=~Q(opt="")),
            opt_outs=Count("pk", filter=Q(opt=Setpoint.Opt.OUT)),
        )
    )
    counts = {row["site"]: (row["asked"], row["answers"], row["opt_outs"]) for row in tallies}
    invitations, answers, opt_outs = np.transpose([counts.get(s.pk, (0, 0, 0)) for s in sites])
    portal_use = _portal_use(now)
    visits, days = np.transpose([portal_use.get(site.customer_id, (0, 0)) for site in sites])
    activity = Activity(invitations, answers, invitations, opt_outs, visits, days)
    return engagement_scores(activity, np.array([site.engagement for site in sites], float))


def sections_of(sites: Sequence[Site]) -> list[str]:
    """The section that an admin gave the site's DVN; without one, the feeder that it hangs on."""
    feeders: dict[tuple[int | None, int | None], str] = {}
    for network in Network.objects.filter(pk__in={site.network_id for site in sites}):
        for bus, head in feeder_heads(network.current_version().model).items():
            feeders[network.pk, bus] = f"{network.name[:70]}, from bus {head}"
    given = [site.membership.node.section if hasattr(site, "membership") else "" for site in sites]
    return [
        section or feeders.get((site.network_id, site.bus), "")
        for site, section in zip(sites, given, strict=True)
    ]


def _as_measured(site_ids: Sequence[int], quarters: Quarters) -> Forecasts:
    load_kw = undisturbed_kw(site_ids, quarters.span)
    generation_kw = undisturbed_kw(site_ids, quarters.span, "generation_kw")
    forecast_kw = site_forecasts(site_ids, quarters, horizon=Horizon.DAY_AHEAD).generation_kw
    generation_kw = np.where(np.isnan(generation_kw), forecast_kw, generation_kw)
    unissued, no_fallbacks = [None] * len(site_ids), [()] * len(site_ids)
    return Forecasts(quarters, load_kw, load_kw, load_kw, generation_kw, unissued, no_fallbacks)


def _portal_use(now: datetime) -> dict[int, tuple[int, int]]:
    """For each customer with an account: one visit in the days since the last, or none at all."""
    accounts = UserObjectPermission.objects.filter(permission__codename=Role.CUSTOMER.codename)
    use = defaultdict(list)
    for key, last_login, joined_at in accounts.values_list(
        "object_pk", "user__last_login", "user__date_joined"
    ):
        use[int(key)].append(
            (int(bool(last_login)), max((now - (last_login or joined_at)).days, 0))
        )
    return {key: max(each, key=lambda one: (one[0], -one[1])) for key, each in use.items()}
