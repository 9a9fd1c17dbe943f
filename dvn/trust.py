"""Each node's own view of how reliable the others are, learned from the deals that it made."""

from collections.abc import Iterator
from uuid import UUID

from dvn.models import Negotiator, Trust, Watch
from dvn.negotiation.state import Deal, State, span_of
from timeseries.schedule import Schedule

PRIOR = 0.8
PRIOR_WEIGHT = 2.0  # the prior counts as much as this many deals
MEMORY = 0.95  # per deal


def trust_of(node_id: int, party: str) -> float:
    known = Trust.objects.filter(node=node_id, party=_answerable(party)).first() or Trust()
    return (known.kept + PRIOR_WEIGHT * PRIOR) / (known.agreed + PRIOR_WEIGHT)


def close_watches(event_id: UUID) -> None:
    """At an event's end: learn from its deals, and forget the rest."""
    watches = Watch.objects.filter(event_id=event_id).select_related("node").defer("outlook")
    by_name = {watch.node.subject: watch for watch in watches}
    uncovered = {name: watch.uncovered for name, watch in by_name.items()}
    for row in Negotiator.objects.filter(topic=event_id, name__in=by_name):
        for party, kept in _outcomes(State.from_json(row.state), uncovered):
            node = by_name[row.name].node
            trust, _ = Trust.objects.get_or_create(node=node, party=_answerable(party))
            trust.agreed, trust.kept = MEMORY * trust.agreed + 1, MEMORY * trust.kept + kept
            trust.save()
    forget_watches(event_id)


def forget_watches(event_id: UUID) -> None:
    Watch.objects.filter(event_id=event_id).delete()
    Negotiator.objects.filter(topic=event_id).delete()


def _outcomes(state: State, uncovered: dict[str, Schedule]) -> Iterator[tuple[str, float]]:
    """Each party that the node relied on, and the share of its word that it kept."""
    for bid in state.bids.values():
        if not bid.is_acknowledged:
            yield bid.offer.sender, 0.0
    for deal in state.deals:
        if not deal.is_sale:
            yield deal.party, _kept_share(deal, uncovered.get(deal.party, Schedule()))


def _kept_share(deal: Deal, uncovered: Schedule) -> float:
    agreed, held = (span_of(deal.window.start, end) for end in (deal.window.end, deal.held_until))
    missed_kwh = uncovered.within(held).volume_kwh
    return max(held.hours - missed_kwh / (deal.power_w / 1000), 0) / agreed.hours


def _answerable(party: str) -> str:
    """A peer answers for all the parties behind it, whose names begin with its own."""
    return party.partition("/")[0]
