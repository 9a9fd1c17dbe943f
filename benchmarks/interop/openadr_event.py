"""One whole event for every OpenADR peer, with the server killed in the middle of it.

The peers talk to the real web process over loopback. This process stands in for the workers.
"""

import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import UTC, date, datetime
from decimal import Decimal

from aggregator.events.lifecycle import advance
from aggregator.events.requests import Ask, accept_request, cancel_request
from aggregator.models import CongestionPoint, Dso, DsoContract, Event
from benchmarks._web_process import WebProcess
from benchmarks.interop.openadr_peers import USUAL_KW, Login, Peer
from dvn.models import Order
from dvn.orders import send_orders
from feids.access.tokens import issue_machine_token
from feids.models import Portfolio, Setpoint, Site, SiteContract
from feids.models.roles import Role
from feids.protocols.openadr.v3.models import client_id_of
from gridtender.simulation.prices import PUBLISHED_TIERS
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval, floor_time
from timeseries.schedule import Schedule

SITE_KW = 30.0
# 30 kW for half an hour, at 0.08 a kWh.
DELIVERED_KWH, PAYMENT = Decimal(15), Decimal("1.20")
SINCE = date(2020, 1, 1)


def whole_event(web: WebProcess, kinds: Sequence[type[Peer]]) -> dict[str, str]:
    """By each peer's module: what went wrong for it, or nothing."""
    with ExitStack() as stack:
        return Trial(web, kinds, stack).run()


class Trial:
    def __init__(self, web: WebProcess, kinds: Sequence[type[Peer]], stack: ExitStack) -> None:
        self.web, self.stack = web, stack
        self.portfolio = Portfolio.objects.create(name="OpenADR peers")
        self.peers: dict[Peer, Site] = {}
        for kind in kinds:
            site = add_site(self.portfolio, kind.module)
            secret = issue_machine_token(Role.GATEWAY, site, name=kind.module)
            self.peers[kind(Login(web.url, client_id_of(site), secret))] = site
        dso = Dso.objects.create(portfolio=self.portfolio, name="Simulated DSO")
        DsoContract.objects.create(
            dso=dso, valid_from=SINCE, policy="cheapest", price_tiers=PUBLISHED_TIERS
        )
        self.faults = {peer.module: "" for peer in self.peers}
        self.point = CongestionPoint.objects.create(
            dso=dso, reference="feeder", connection_ids=list(self.faults)
        )

    def run(self) -> dict[str, str]:
        # Ahead of the wall clock, by which openleadr decides that an event is over.
        morning = floor_time(datetime.now(UTC), DAY) + DAY + 8 * HOUR
        self.web.start(self.go_to(morning))
        self.each(self.connect)
        first = self.request("first", morning + HOUR)
        self.each(lambda peer: self.take_on(peer, first))
        self.go_to(first.start)

        self.web.start(self.go_to(first.end))
        self.each(lambda peer: self.deliver(peer, first))
        self.go_to(first.end + DAY)
        self.each(lambda peer: self.check_payment(peer, first))

        self.go_to(first.end)
        second = self.request("second", first.end + HOUR)
        self.each(lambda peer: self.take_on(peer, second))
        cancel_request(second.pk)
        self.each(lambda peer: self.stand_down(peer, second))
        return self.faults

    def connect(self, peer: Peer) -> None:
        peer.connect()
        self.stack.callback(peer.close)

    def take_on(self, peer: Peer, event: Event) -> None:
        peer.poll()
        setpoint = self.setpoint(peer, event)
        expect(peer.events.get(str(setpoint.pk)), [(i, -SITE_KW) for i in event.window.split()])
        expect(setpoint.opt, Setpoint.Opt.IN)

    def deliver(self, peer: Peer, event: Event) -> None:
        peer.poll()
        steps = peer.events[event_id := str(self.setpoint(peer, event).pk)]
        minutes = [(at, USUAL_KW + kw) for step, kw in steps for at in step.split(MINUTE)]
        peer.report(event_id, minutes)

    def check_payment(self, peer: Peer, event: Event) -> None:
        lines = event.bookings.get(site=self.peers[peer]).lines.all()
        expect([(line.delivered_kwh, line.amount) for line in lines], [(DELIVERED_KWH, PAYMENT)])

    def stand_down(self, peer: Peer, event: Event) -> None:
        peer.poll()
        expect(peer.events.get(str(self.setpoint(peer, event).pk)), None)

    def each(self, step: Callable[[Peer], None]) -> None:
        """One peer's failure must not hide how the others do."""
        for peer in self.peers:
            try:
                if not self.faults[peer.module]:
                    step(peer)
            except Exception:
                self.faults[peer.module] = traceback.format_exc()

    def setpoint(self, peer: Peer, event: Event) -> Setpoint:
        return self.peers[peer].setpoints.get(event_id=event.pk)

    def request(self, reference: str, start: datetime) -> Event:
        quarters = Interval(start, start + 30 * MINUTE).split()
        change = Schedule.of(quarters, [-SITE_KW * len(self.peers)] * len(quarters))
        event, _ = accept_request(reference, Ask(self.point, change))
        self.work()
        return event

    def go_to(self, moment: datetime) -> clock.Clock:
        shown = self.stack.enter_context(clock.using(clock.Clock.starting_at(moment, speed=1)))
        self.work()
        return shown

    def work(self) -> None:
        while event := self.portfolio.events.filter(due_at__lte=clock.now()).first():
            advance(event.pk)
        for node_id in set(Order.objects.filter(sent_at=None).values_list("node", flat=True)):
            send_orders(node_id)


def add_site(portfolio: Portfolio, name: str) -> Site:
    customer = portfolio.customers.create(reference=name, name=name)
    site = portfolio.sites.create(customer=customer, reference=name, connection_id=name)
    SiteContract.objects.create(
        site=site,
        valid_from=SINCE,
        max_reduction_kw=SITE_KW,
        price_per_kwh=Decimal("0.08"),
        baseline_method="nominated",
        nominated_kw=USUAL_KW,
    )
    return site


def expect(found: object, wanted: object) -> None:
    if found != wanted:
        raise AssertionError(f"Found {found!r}, and not {wanted!r}.")
