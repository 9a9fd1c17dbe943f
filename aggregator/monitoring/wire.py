"""How an agent is stored, and how its messages enter the outbox."""

from collections import defaultdict
from datetime import UTC, datetime

from django.dispatch import Signal

from aggregator.models import Peer
from dvn.models import Negotiator
from dvn.negotiation.agent import Agent
from dvn.negotiation.messaging import Envelope
from feids.outbox.queue import post
from timeseries import clock

TO_NODE, TO_PEER = "negotiation", "peer"
PEER_PREFIX = "peer:"

# With the `negotiator`, and when it is next due: `due_at`.
deadline_set = Signal()


def peer_link(peer: Peer) -> str:
    """Also the prefix of the names of all parties behind that peer."""
    return f"{PEER_PREFIX}{peer.pk}/"


def peer_of(name: str) -> int | None:
    """The peer that a link leads to, or that a party is behind."""
    is_remote = name.startswith(PEER_PREFIX)
    return int(name.removeprefix(PEER_PREFIX).partition("/")[0]) if is_remote else None


def save(row: Negotiator, agent: Agent) -> None:
    now = clock.now()
    deadline, state = agent.next_deadline(int(now.timestamp())), agent.state.to_json()
    due_at = None if deadline is None else datetime.fromtimestamp(deadline, UTC)
    if (row.state, row.due_at) != (state, due_at):
        row.state, row.due_at = state, due_at
        row.save()
        if due_at:
            deadline_set.send(Negotiator, negotiator=row, due_at=due_at)


def send(row: Negotiator, outgoing: list[Envelope], *, expires_at: datetime) -> None:
    lanes = defaultdict(list)
    for envelope in outgoing:
        peer_id = peer_of(envelope.link)
        lanes[(TO_PEER, peer_id) if peer_id else (TO_NODE, row.topic)].append(
            {
                "topic": str(row.topic),
                "from": row.name,
                "to": envelope.link,
                "message": envelope.message.to_json(),
            }
        )
    for (channel, to), payloads in lanes.items():
        post(row.portfolio_id, channel, payloads, to=to, expires_at=expires_at)
