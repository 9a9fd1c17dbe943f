"""One party to a negotiation: a state machine that is told the time, and collects what to send.

Messages may be lost, repeated or reordered. So an offer holds its power back until it expires,
and only an acknowledged acceptance binds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from dvn.negotiation.messages import MAX_POWER_W, Message, Type, Window
from dvn.negotiation.messaging import DEFAULT_TTL, Envelope, Messaging
from dvn.negotiation.state import Bid, Deal, Promise, Request, State, request_of


class Host(Protocol):
    """Whoever the agent speaks for. Its figures are net of the deals that were struck."""

    def spare_w(self, window: Window, most_w: int) -> int: ...

    def lacking_w(self, window: Window) -> int: ...

    def cost(self, window: Window) -> float: ...

    def trust(self, party: str) -> float: ...

    def deliver(self, deal: Deal) -> bool:
        """Make good on a sale in full, or do nothing and refuse it."""


@dataclass(frozen=True)
class Constraints:
    max_cost: float = math.inf  # that it accepts
    max_power_w: int = MAX_POWER_W  # that it asks for, offers or forwards
    ttl: int = DEFAULT_TTL
    patience_s: int = 30  # for an acceptance after `answerUntil`, and for its acknowledgement


class Agent:
    def __init__(
        self, name: str, links: Sequence[str], host: Host, state: State, constraints: Constraints
    ) -> None:
        self.name, self.host, self.state, self.constraints = name, host, state, constraints
        self.links = links
        self._post = Messaging(name, links, state, constraints.ttl)

    def take_outgoing(self) -> list[Envelope]:
        outgoing, self._post.outgoing = self._post.outgoing, []
        return outgoing

    def next_deadline(self, now: int) -> int | None:
        """When `tick` has work to do. With none, the agent is at rest."""
        deadlines = [request.demand.answer_until for request in self.state.requests.values()]
        for promise in self.state.promises.values():
            deadlines.append(
                promise.offer.answer_until if promise.acceptances else promise.held_until
            )
        deadlines += [bid.awaited_until for bid in self._awaited_bids(now)]
        return min(deadlines, default=None)

    def pending_w(self, window: Window, now: int) -> int:
        """What it has asked for, and may yet get."""
        demands = [request.demand for request in self.state.requests.values()]
        asked_w = sum(demand.power for demand in demands if demand.window.meets(window))
        bids = self._awaited_bids(now)
        return asked_w + sum(bid.power_w for bid in bids if bid.offer.window.meets(window))

    # What the agent starts

    def signal(self, kind: Type, now: int, window: Window | None = None) -> None:
        """A null message, an echo request, or notice of being online or offline."""
        terms = _terms(window) if window else {}
        self._post.send(self._post.compose(kind, now, **terms), now)

    def demand(self, window: Window, answer_until: int, now: int) -> int:
        """Ask for what the host lacks and has not asked for yet. Returns that power."""
        power_w = min(self._unasked_w(window, now), self.constraints.max_power_w)
        if power_w > 0:
            terms = {**_terms(window), "answer_until": answer_until, "power": power_w}
            demand = self._post.compose(Type.DEMAND, now, **terms)
            self.state.requests[demand.id], self.state.asked_at = Request(demand), now
            self._post.send(demand, now)
        return max(power_w, 0)

    def offer(self, window: Window, answer_until: int, now: int, *, is_patient: bool = True) -> int:
        """Announce the host's spare power, and return it. Without patience, nobody may be late."""
        if (power_w := self._free_w(window, self.constraints.max_power_w)) > 0:
            terms = {**_terms(window), "answer_until": answer_until, "power": power_w}
            offer = self._post.compose(Type.OFFER, now, cost=self.host.cost(window), **terms)
            self._promise(offer, self.constraints.patience_s * is_patient)
            self._post.send(offer, now)
        return max(power_w, 0)

    def review(self, now: int) -> None:
        """After the host's forecast has changed: withdraw the offers that it cannot stand by."""
        for key, promise in reversed([*self.state.promises.items()]):
            offer = promise.offer
            if promise.left_w and self._free_w(offer.window, 0) < 0:
                del self.state.promises[key]
                self.withdraw(request_of(offer), now)
                if now < offer.answer_until:
                    self.offer(offer.window, offer.answer_until, now)

    def withdraw(self, request: str, now: int) -> None:
        """Take back all that was offered or sold under one request."""
        for deal in self.state.deals:
            if deal.is_sale and deal.request == request:
                deal.withdrawn_at = deal.withdrawn_at or now
        promises = self.state.promises.items()
        self.state.promises = {key: p for key, p in promises if request_of(p.offer) != request}
        self._post.send(
            self._post.compose(Type.WITHDRAWN, now, reply_to=request, received=now), now
        )

    # What happens to it

    def tick(self, now: int) -> None:
        for key, request in [*self.state.requests.items()]:
            if now >= request.demand.answer_until:
                del self.state.requests[key]
                self._choose(request, now)
        for key, promise in [*self.state.promises.items()]:
            if now >= promise.offer.answer_until:
                for acceptance in sorted(promise.acceptances, key=lambda each: each.hops):
                    self._grant(promise, acceptance, now)
                promise.acceptances.clear()
            if now >= promise.held_until or not promise.left_w:
                del self.state.promises[key]
        self._post.forget_old(now)

    def receive(self, message: Message, link: str, now: int) -> None:
        if not self._post.is_new(message, link, now):
            return
        if message.type is Type.WITHDRAWN:
            self._note_withdrawal(message, now)
        if message.is_response and not self._post.is_for_me(message):
            self._post.forward(message, now)
            return
        match message.type:
            case Type.ECHO_REQUEST:
                self._post.answer(message, Type.ECHO_REPLY, now)
            case Type.ONLINE | Type.OFFLINE:
                self._note_presence(message, link, now)
            case Type.DEMAND:
                self._match_or_forward(message, self._answer_demand(message, now), now)
            case Type.OFFER if message.is_response:
                self._note_offer(message, now)
            case Type.OFFER:
                self._match_or_forward(message, self._answer_offer(message, now), now)
            case Type.ACCEPTED:
                self._note_acceptance(message, now)
            case Type.ACKNOWLEDGED:
                self._note_acknowledgement(message)

    def _match_or_forward(self, request: Message, matched_w: int, now: int) -> None:
        rest_w = min(request.power - matched_w, self.constraints.max_power_w)
        if rest_w > 0 and now <= request.answer_until:
            self._post.forward(replace(request, power=rest_w), now)

    def _note_presence(self, notice: Message, link: str, now: int) -> None:
        absences = [(self.state.offline, notice.sender)]
        absences += [(self.state.closed, link)] * (notice.hops == 1)
        for known, key in absences:
            if notice.type is Type.OFFLINE:
                known[key] = notice.window
            elif key in known:
                known[key] = replace(known[key], end=min(known[key].end, notice.window.start - 1))
        if notice.type is Type.OFFLINE:
            self._post.forward(notice, now)

    # Selling

    def _answer_demand(self, demand: Message, now: int) -> int:
        most_w = min(demand.power, self.constraints.max_power_w)
        if now > demand.answer_until or (power_w := self._free_w(demand.window, most_w)) <= 0:
            return 0
        terms = {**_terms(demand.window), "answer_until": demand.answer_until, "power": power_w}
        cost = self.host.cost(demand.window)
        offer = self._post.answer(demand, Type.OFFER, now, cost=cost, **terms)
        self._promise(offer, self.constraints.patience_s)
        return power_w

    def _promise(self, offer: Message, patience_s: int) -> None:
        held_until = offer.answer_until + patience_s
        self.state.promises[offer.id] = Promise(offer, offer.power, held_until)

    def _free_w(self, window: Window, most_w: int) -> int:
        """Negative if more is held back than the host has."""
        promises = self.state.promises.values()
        held_w = sum(each.left_w for each in promises if each.offer.window.meets(window))
        return min(self.host.spare_w(window, held_w + most_w) - held_w, most_w)

    def _note_acceptance(self, acceptance: Message, now: int) -> None:
        promise = self.state.promises.get(acceptance.reply_to or "")
        if self.name in (acceptance.accepted_offers or ()):
            if promise is None or now >= promise.held_until:
                self._post.answer(acceptance, Type.WITHDRAWN, now)
            elif promise.offer.is_response or now >= promise.offer.answer_until:
                self._grant(promise, acceptance, now)
            else:
                promise.acceptances.append(acceptance)
        if promise and promise.offer.is_response:
            del self.state.promises[promise.offer.id]

    def _grant(self, promise: Promise, acceptance: Message, now: int) -> None:
        offer = promise.offer
        power_w = min(acceptance.power or offer.power, promise.left_w)
        deal = Deal(request_of(offer), acceptance.sender, True, power_w, offer.cost, offer.window)
        if power_w and self.host.deliver(deal):
            promise.left_w -= power_w
            self.state.deals.append(deal)
            self._post.answer(acceptance, Type.ACKNOWLEDGED, now, power=power_w)
        else:
            self._post.answer(acceptance, Type.WITHDRAWN, now)

    # Buying

    def _note_offer(self, offer: Message, now: int) -> None:
        request = self.state.requests.get(offer.reply_to or "")
        if request and now <= request.demand.answer_until and offer.window == request.demand.window:
            request.offers.append(offer)
        else:
            self._post.answer(offer, Type.ACCEPTED, now, accepted_offers=())

    def _choose(self, request: Request, now: int) -> None:
        """The nearest first; among equals, the cheapest kW that is likely to come."""

        def rank(offer: Message) -> tuple[int, float, float]:
            trust = self.host.trust(offer.sender)
            return offer.hops, offer.cost / trust, -trust

        open_w = min(request.demand.power, self._unasked_w(request.demand.window, now))
        taken_w = {}
        for offer in sorted(filter(self._is_acceptable, request.offers), key=rank):
            if open_w > 0:
                taken_w[offer] = min(offer.power, open_w)
                open_w -= taken_w[offer]
        for offer in request.offers:
            # A node with two offers must not read the one that was left as accepted.
            accepted = tuple(o.sender for o in taken_w if o is offer or o.sender != offer.sender)
            self._accept(offer, accepted, taken_w.get(offer, 0), now)

    def _answer_offer(self, offer: Message, now: int) -> int:
        self.state.announced_w[offer.sender] = offer.power
        if now > offer.answer_until or not self._is_acceptable(offer):
            return 0
        for request in self.state.requests.values():
            demand = request.demand
            if demand.window == offer.window and demand.answer_until <= offer.answer_until:
                request.offers.append(offer)
                return min(offer.power, demand.power)
        power_w = min(offer.power, self._unasked_w(offer.window, now), self.constraints.max_power_w)
        if power_w > 0:
            self._accept(offer, (offer.sender,), power_w, now)
        return max(power_w, 0)

    def _accept(self, offer: Message, accepted: tuple[str, ...], power_w: int, now: int) -> None:
        answer = self._post.answer(
            offer, Type.ACCEPTED, now, accepted_offers=accepted, power=power_w
        )
        if power_w:
            awaited_until = max(now, offer.answer_until) + self.constraints.patience_s
            self.state.bids[answer.id] = Bid(offer, power_w, awaited_until)

    def _is_acceptable(self, offer: Message) -> bool:
        away = self.state.offline.get(offer.sender)
        is_away = away and away.meets(replace(offer.window, increase=away.increase))
        return offer.cost <= self.constraints.max_cost and not (is_away or self._is_void(offer))

    def _is_void(self, offer: Message) -> bool:
        return offer.sender in self.state.withdrawn.get(request_of(offer), ())

    def _unasked_w(self, window: Window, now: int) -> int:
        return self.host.lacking_w(window) - self.pending_w(window, now)

    def _awaited_bids(self, now: int) -> list[Bid]:
        bids = self.state.bids.values()
        return [bid for bid in bids if not bid.is_acknowledged and now < bid.awaited_until]

    def _note_acknowledgement(self, answer: Message) -> None:
        """A late one still binds, because the seller is delivering."""
        bid = self.state.bids.get(answer.reply_to or "")
        if bid is None or bid.is_acknowledged or answer.sender != bid.offer.sender:
            return
        if not self._is_void(offer := bid.offer):
            bid.is_acknowledged = True
            power_w = min(answer.power or bid.power_w, bid.power_w)
            self.state.deals.append(
                Deal(request_of(offer), offer.sender, False, power_w, offer.cost, offer.window)
            )

    def _note_withdrawal(self, notice: Message, now: int) -> None:
        """It may overtake the offer or the acknowledgement that it takes back."""
        refused = self.state.bids.get(notice.reply_to or "")
        request = request_of(refused.offer) if refused else notice.reply_to or ""
        self.state.withdrawn.setdefault(request, []).append(notice.sender)
        for bid in self._awaited_bids(now):
            if self._is_void(bid.offer):
                bid.awaited_until = now
        for deal in self.state.deals:
            if not deal.is_sale and (deal.request, deal.party) == (request, notice.sender):
                deal.withdrawn_at = deal.withdrawn_at or now


def _terms(window: Window) -> dict[str, int | bool]:
    return {"valid_from": window.start, "valid_until": window.end, "increase": window.increase}
