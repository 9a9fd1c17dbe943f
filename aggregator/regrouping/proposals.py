"""A proposal's life: asked for, worked out on a worker, and applied by an admin."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from django.db import transaction
from django.utils.translation import gettext as _

from aggregator.register.operations import lock_register, restore_record, retire_record, save_record
from aggregator.regrouping.moves import move_sites
from aggregator.regrouping.portraits import (
    LEAST_KNOWN_DAYS,
    PROFILE_DAYS,
    active_sites,
    engagement_of,
    portraits_of,
    sections_of,
)
from dvn.clustering.clusters import Cluster, cluster_sites
from dvn.clustering.segmentation import ProposedDvn, Sizes, propose_dvns
from dvn.jobs import RETRY_AFTER, Kind, make_due
from dvn.models import Proposal, VirtualNode
from feids.access.changes import Author
from feids.models import Change, Portfolio
from timeseries import clock
from timeseries.errors import ConflictError, InputError

State = Proposal.State


@transaction.atomic
def ask_for_proposal(portfolio: Portfolio, sizes: Sizes) -> Proposal:
    lock_register(portfolio)
    make_due(portfolio, Kind.REGROUP)
    return portfolio.proposals.get_or_create(
        state=State.WAITING,
        least_sites=sizes.least,
        most_sites=sizes.most,
        defaults={"asked_at": clock.now()},
    )[0]


@transaction.atomic
def apply_proposal(proposal: Proposal, author: Author) -> None:
    """Sites that an event counts on follow once it has ended."""
    lock_register(proposal.portfolio)
    proposal.refresh_from_db()
    if proposal.state != State.READY:
        raise ConflictError(_("Only a proposal that is ready can be applied."))
    rivals = proposal.portfolio.proposals.filter(state__in=[State.READY, State.APPLYING])
    rivals.update(state=State.SUPERSEDED)
    proposal.applied_at, proposal.applied_by = clock.now(), author.name
    proposal.held_back = [site_id for node in proposal.nodes for site_id in node["sites"]]
    _carry_out(proposal, author)


def work_on_proposals(portfolio: Portfolio) -> int:
    """Returns how many there were."""
    proposals = list(portfolio.proposals.filter(state__in=[State.WAITING, State.APPLYING]))
    for proposal in proposals:
        if proposal.state == State.WAITING:
            _work_out(proposal)
            continue
        with transaction.atomic():
            lock_register(portfolio)
            if portfolio.proposals.filter(pk=proposal.pk, state=State.APPLYING).exists():
                _carry_out(proposal, Author(proposal.applied_by, Change.Channel.SCHEDULE))
    return len(proposals)


def _work_out(proposal: Proposal) -> None:
    portfolio = proposal.portfolio
    sites = active_sites(portfolio)
    portraits = portraits_of(portfolio, sites) if sites else None
    if portraits is None or not portraits.is_known.any():
        message = _("No site has readings for %(least)s of the last %(days)s days.")
        proposal.error = message % {"least": LEAST_KNOWN_DAYS, "days": PROFILE_DAYS}
        proposal.state = State.FAILED
        proposal.save()
        return
    site_ids = np.array([site.pk for site in sites])
    clustering = cluster_sites(portraits.profiles, engagement_of(portfolio, sites))
    sizes = Sizes(proposal.least_sites, proposal.most_sites)
    nodes = propose_dvns(portraits.profiles, clustering.behaviour, sections_of(sites), sizes)
    proposal.clusters = [_described(cluster, site_ids) for cluster in clustering.clusters]
    proposal.outliers = site_ids[clustering.outliers].tolist()
    proposal.nodes = _named(nodes, site_ids)
    proposal.state = State.READY
    proposal.save()


def _described(cluster: Cluster, site_ids: np.ndarray) -> dict[str, Any]:
    moments = {
        name: {key: np.round(values, 5).tolist() for key, values in vars(each).items()}
        for name, each in [
            ("up_kw", cluster.up_kw),
            ("down_kw", cluster.down_kw),
            ("engagement_score", cluster.engagement_score),
        ]
    }
    facts = {"behaviour": cluster.behaviour, "engagement": cluster.engagement.name.lower()}
    return {**facts, "sites": site_ids[cluster.sites].tolist(), **moments}


def _named(nodes: Sequence[ProposedDvn], site_ids: np.ndarray) -> list[dict[str, Any]]:
    named, numbers = [], Counter[str]()
    for node in sorted(nodes, key=lambda node: (str(node.section), node.behaviour)):
        stem = str(node.section)[:90] or "DVN"
        numbers[stem] += 1
        named.append(
            {
                "name": f"{stem} ({numbers[stem]})",
                "section": node.section,
                "behaviour": node.behaviour,
                "sites": site_ids[node.sites].tolist(),
            }
        )
    return named


def _carry_out(proposal: Proposal, author: Author) -> None:
    portfolio, waiting = proposal.portfolio, set(proposal.held_back)
    targets: dict[int, VirtualNode] = {}
    for node in proposal.nodes:
        if site_ids := waiting.intersection(node["sites"]):
            targets |= dict.fromkeys(site_ids, _node(portfolio, node, author))
    proposal.held_back = move_sites(portfolio, targets, author)
    proposal.state = State.APPLYING if proposal.held_back else State.APPLIED
    proposal.save()
    others = portfolio.nodes.exclude(name__in=[node["name"] for node in proposal.nodes])
    for replaced in others.filter(retired_at=None):
        # One that still has sites, or an event under way, stays.
        with suppress(InputError):
            retire_record(replaced, author)
    if proposal.held_back:
        is_wanted_now = portfolio.proposals.filter(state=State.WAITING).exists()
        make_due(portfolio, Kind.REGROUP, at=None if is_wanted_now else clock.now() + RETRY_AFTER)


def _node(portfolio: Portfolio, proposed: dict[str, Any], author: Author) -> VirtualNode:
    node = portfolio.nodes.filter(name=proposed["name"]).first()
    if node:
        restore_record(node, author)
    node = node or VirtualNode(portfolio=portfolio, name=proposed["name"])
    node.section = proposed["section"]
    save_record(node, author)
    return node
