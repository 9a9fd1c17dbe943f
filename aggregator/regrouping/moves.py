"""Moving sites between DVNs, but never one that an event counts on."""

from collections.abc import Mapping

import numpy as np
from django.db import transaction

from aggregator.models import Booking
from aggregator.register.operations import lock_register, node_change
from aggregator.regrouping.portraits import active_sites, portraits_of, sections_of
from blockchain.locks import lock_until_commit
from dvn.clustering.drift import SETTLING_DAYS, find_moves
from dvn.clustering.profiles import Profiles
from dvn.clustering.segmentation import DEFAULT_SIZES, Sizes
from dvn.jobs import Kind, make_due
from dvn.models import Membership, Proposal, VirtualNode
from feids.access.changes import Author
from feids.models import Change, Portfolio
from timeseries import clock
from timeseries.intervals import DAY

SCHEDULE = Author("", Change.Channel.SCHEDULE)


def booked_sites(portfolio: Portfolio) -> set[int]:
    """From the moment that a plan reserves a site, until its part in the event has ended."""
    bookings = Booking.objects.filter(event__portfolio=portfolio, end__gt=clock.now())
    held = bookings.exclude(state=Booking.State.CANCELLED).order_by()
    return set(held.values_list("site", flat=True))


@transaction.atomic
def move_sites(
    portfolio: Portfolio, targets: Mapping[int, VirtualNode], author: Author
) -> list[int]:
    """Returns the sites that had to stay. The DVNs are then forecast anew."""
    lock_register(portfolio)
    # The planner's lock: no site can be booked between the check and the move.
    lock_until_commit(f"portfolio:{portfolio.pk}")
    booked, held_back, memberships, changes = booked_sites(portfolio), [], [], []
    sites = portfolio.sites.filter(pk__in=targets, retired_at=None)
    for site in sites.select_related("membership__node", "customer", "portfolio"):
        old, new = site.membership.node if hasattr(site, "membership") else None, targets[site.pk]
        if old != new and site.pk in booked:
            held_back.append(site.pk)
        elif old != new:
            memberships.append(Membership(site_id=site.pk, node=new))
            changes.append(node_change(site, old, new, author))
    Membership.objects.bulk_create(
        memberships, 2000, update_conflicts=True, update_fields=["node"], unique_fields=["site"]
    )
    Change.objects.bulk_create(changes, 2000)
    if memberships:
        make_due(portfolio, Kind.DAY_AHEAD)
    return held_back


def move_drifted_sites(portfolio: Portfolio) -> int:
    """Within the size limits of the proposal that was applied last. Returns how many moved."""
    sites = [site for site in active_sites(portfolio) if hasattr(site, "membership")]
    nodes: dict[object, VirtualNode] = {
        site.membership.node_id: site.membership.node for site in sites
    }
    places = set(zip(sections_of(sites), (site.membership.node_id for site in sites), strict=True))
    if len(places) == len({section for section, _ in places}):
        return 0
    portraits = portraits_of(portfolio, sites)
    known = np.flatnonzero(portraits.is_known)
    sites, booked = [sites[row] for row in known], booked_sites(portfolio)
    lately = portfolio.changes.filter(changed_at__gt=clock.now() - SETTLING_DAYS * DAY)
    settling = set(lately.filter(after__has_key="DVN").values_list("site", flat=True))
    applied = Proposal.objects.filter(portfolio=portfolio).exclude(applied_at=None).first()
    moves = find_moves(
        Profiles(portraits.profiles.up_kw[known], portraits.profiles.down_kw[known]),
        dvn=[site.membership.node_id for site in sites],
        section=sections_of(sites),
        days_in_dvn=np.array([0 if site.pk in settling else SETTLING_DAYS for site in sites]),
        in_event=np.array([site.pk in booked for site in sites]),
        sizes=Sizes(applied.least_sites, applied.most_sites) if applied else DEFAULT_SIZES,
    )
    targets = {sites[move.site].pk: nodes[move.target] for move in moves}
    return len(targets) - len(move_sites(portfolio, targets, SCHEDULE))
