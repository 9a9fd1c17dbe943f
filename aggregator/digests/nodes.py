"""The sums over a large DVN's sites, which its forecast page shows."""

import numpy as np

from aggregator.digests.models import NodeDigest
from dvn.forecasts.stored import members_of
from dvn.forecasts.sums import Sums, add_up, days_around, time_ahead
from dvn.models import VirtualNode
from feids.models import Portfolio
from timeseries import clock
from timeseries.intervals import QUARTER_HOUR, Interval

# A smaller DVN is added up whenever its page is opened.
LEAST_SITES = 50
OLD_AFTER = 2 * QUARTER_HOUR


def digest_nodes(portfolio: Portfolio) -> None:
    span = days_around(portfolio, clock.now().astimezone(portfolio.zone).date())
    ahead = time_ahead(portfolio)
    for node in portfolio.nodes.filter(retired_at=None):
        if len(site_ids := members_of(node)) >= LEAST_SITES:
            packed_kw = np.concatenate(add_up(site_ids, span, ahead)).astype("<f4").tobytes()
            facts = {"start": span.start, "taken_at": ahead.start, "packed_kw": packed_kw}
            NodeDigest.objects.update_or_create(node=node, defaults=facts)


def digested_sums(node: VirtualNode, span: Interval, ahead: Interval) -> Sums | None:
    """None unless a recent digest is about these days."""
    recent = NodeDigest.objects.filter(taken_at__range=(ahead.start - OLD_AFTER, ahead.start))
    digest = recent.filter(node=node, start=span.start).first()
    if digest is None or ahead.end != span.end:
        return None
    packed_kw, length = np.frombuffer(digest.packed_kw, "<f4").astype(float), len(span.split())
    past_kw, ahead_kw = packed_kw[: 3 * length], packed_kw[3 * length :]
    return Sums(*past_kw.reshape(3, -1), *ahead_kw.reshape(2, -1)[:, -len(ahead.split()) :])
