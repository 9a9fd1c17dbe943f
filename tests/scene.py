"""A small portfolio on a forked feeder, with the parties that use it.

bus 0 ── line 0 ── bus 1 ── line 1 (the congestion point, at about 106%) ── bus 2
                     └───── line 2 ── bus 3

Its contracts have the default terms, and its simulated sites are unequal and noisy. A test of exact
arithmetic asks for `flat_loads`, under which each draws `USUAL_KW` at all times.
"""

from datetime import date, timedelta
from decimal import Decimal
from functools import cached_property
from itertools import count

import numpy as np
from django.contrib.auth.models import User
from django.test import Client
from rest_framework.test import APIClient

from aggregator.events.lifecycle import advance
from aggregator.models import CongestionPoint, Dso, DsoContract, Event
from dvn.models import Order
from dvn.orders import send_orders
from feids.access.roles import grant
from feids.access.tokens import issue_machine_token
from feids.models import Flag, Portfolio, Reading, Site, SiteContract
from feids.models.roles import Role
from feids.readings.store import Batch, store_readings
from grid.models import Network
from grid.network import Branch, Bus, Kind, Source
from grid.network import Network as ElectricalModel
from grid.store import add_version
from gridtender.simulation.prices import PUBLISHED_TIERS
from timeseries import clock
from timeseries.intervals import DAY, HOUR, MINUTE, Interval, iso

USUAL_KW = 100.0
SIZES_KW, DAILY_SWING = (USUAL_KW, 170, 75, 260, 120), 0.15
_NOISE = np.random.default_rng(0).normal(0, 0.02, 9973)
REQUESTS = "/api/v1/congestion-requests/"
FEEDER = ElectricalModel(
    buses=(Bus(0, 10), Bus(1, 10), Bus(2, 10, load_kw=1050), Bus(3, 10, load_kw=300)),
    branches=(
        Branch(Kind.LINE, 0, 0, 1, 0.004, 0.003, rating_kva=2000),
        Branch(Kind.LINE, 1, 1, 2, 0.004, 0.003, rating_kva=1000),
        Branch(Kind.LINE, 2, 1, 3, 0.004, 0.003, rating_kva=1000),
    ),
    sources=(Source(0),),
)
_numbers = count(1)


class Scene:
    def __init__(self, time, *, is_flat=False):
        self.time, self.is_flat, self._places = time, is_flat, {}
        self.portfolio = Portfolio.objects.create(name=f"Portfolio {next(_numbers)}")
        self.network = Network.objects.create(name="Forked feeder")
        add_version(self.network, FEEDER, "feeder.json")
        self.portfolio.networks.add(self.network)
        self.dso = Dso.objects.create(portfolio=self.portfolio, name="North grid")
        self.contract = DsoContract.objects.create(
            dso=self.dso, valid_from=date(2020, 1, 1), price_tiers=PUBLISHED_TIERS
        )
        self.point = CongestionPoint.objects.create(
            dso=self.dso, reference="line-1", network=self.network, element_index=1
        )
        start = clock.now() + 2 * HOUR
        self.window = Interval(start, start + 30 * MINUTE)

    def add_site(self, reference, *, bus=2, max_kw=50, price=None, history_days=7, **terms):
        customer = self.portfolio.customers.create(
            reference=reference, name=f"Owner of {reference}"
        )
        site = Site.objects.create(
            portfolio=self.portfolio,
            customer=customer,
            reference=reference,
            connection_id=f"ean-{reference}",
            network=self.network,
            bus=bus,
        )
        SiteContract.objects.create(
            site=site,
            max_reduction_kw=max_kw,
            price_per_kwh=price and Decimal(price),
            **{"valid_from": date(2020, 1, 1), **terms},
        )
        self._places[site.pk] = len(self._places)
        self.meter(site, Interval(clock.now() - history_days * DAY, clock.now()))
        return site

    def usual_kw(self, site, starts):
        """At these Unix seconds. A site's noise is the same whenever and however it is metered."""
        if self.is_flat:
            return np.full(len(starts), USUAL_KW)
        place, quarter = self._places.get(site.pk, 0), np.asarray(starts, np.int64) // 900
        daily = 1 + DAILY_SWING * np.sin(2 * np.pi * (quarter + 13 * place) / 96)
        noise = _NOISE[(quarter + 1009 * place) % len(_NOISE)]
        return SIZES_KW[place % len(SIZES_KW)] * (daily + noise)

    def set_terms(self, **terms):
        DsoContract.objects.filter(pk=self.contract.pk).update(**terms)

    def without_network(self):
        """The point becomes a list of all the connections so far."""
        connections = [*self.portfolio.sites.values_list("connection_id", flat=True)]
        CongestionPoint.objects.filter(pk=self.point.pk).update(
            network=None, connection_ids=connections
        )

    def calm_after(self, moment=None):
        """The line has room for a rebound, by the DSO's forecast."""
        start = moment or self.window.end
        for quarter in Interval(start, start + 7 * HOUR).split():
            self.network.forecasts.create(start=quarter.start, load_factor=0.6)

    def meter(self, site, span, power_kw=None, minutes=15, change_kw=0):
        """By default, the site's usual load."""
        starts = np.array(
            [int(i.start.timestamp()) for i in span.split(timedelta(minutes=minutes))]
        )
        ones = np.ones(len(starts), dtype=np.int64)
        power_kw = self.usual_kw(site, starts) if power_kw is None else power_kw * ones
        store_readings(Batch(site.pk * ones, starts, minutes * ones, 1.0 * power_kw + change_kw))

    def silence(self, site, length):
        Reading.objects.filter(site=site.pk).update(received_at=clock.now() - length)
        Flag.objects.create(site=site, kind=Flag.Kind.SILENT, start=clock.now() - length)

    # The parties

    @cached_property
    def dso_api(self):
        return self.api(Role.DSO, self.dso)

    def api(self, role, *targets):
        token = issue_machine_token(role, *targets, name="test", lifetime=3650 * DAY)
        return APIClient(headers={"Authorization": f"Bearer {token}"})

    def user(self, role, target=None):
        user = User.objects.create_user(f"{role}-{next(_numbers)}")
        grant(user, role, target or self.portfolio)
        return user

    def browser(self, role, target=None):
        client = Client()
        client.force_login(self.user(role, target))
        return client

    # The main job

    def body(self, power_kw=-80, window=None, **fields):
        window = window or self.window
        body = {
            "reference": f"request-{next(_numbers)}",
            "congestion_point": self.point.reference,
            "start": iso(window.start),
            "end": iso(window.end),
            "power_kw": power_kw,
            **fields,
        }
        return {name: value for name, value in body.items() if value is not None}

    def request(self, power_kw=-80, window=None, **fields):
        """Post a request, and let the workers take it as far as they can now."""
        answer = self.dso_api.post(REQUESTS, self.body(power_kw, window, **fields))
        assert answer.status_code == 201, answer.data
        self.work()
        return Event.objects.get(pk=answer.data["id"])

    def work(self):
        """What the sweeps and the workers do, until nothing is due."""
        while due := list(Event.objects.filter(due_at__lte=clock.now()).order_by("received_at")):
            for event in due:
                advance(event.pk)
        for node_id in set(Order.objects.filter(sent_at=None).values_list("node", flat=True)):
            send_orders(node_id)

    def go_to(self, moment, *events):
        self.time.set(moment)
        self.work()
        for event in events:
            event.refresh_from_db()

    def deliver(self, event, **share_by_site):
        """Run the event. Each site delivers its share, by default all; None is silence."""
        self.go_to(event.start)
        self.time.set(event.end)
        for booking in event.bookings.exclude(state="cancelled").select_related("site"):
            if (share := share_by_site.get(booking.site.reference, 1)) is not None:
                for interval, change_kw in booking.change:
                    self.meter(booking.site, interval, minutes=1, change_kw=share * change_kw)
        self.go_to(event.end, event)


def booked_kw(event):
    """Each site's change in the first interval that it serves."""
    bookings = event.bookings.exclude(state="cancelled").select_related("site")
    return {each.site.reference: each.change.power_kw[0] for each in bookings if each.change}


def standby_kw(event):
    bookings = event.bookings.filter(state="standby").select_related("site")
    return {booking.site.reference: booking.standby.power_kw[0] for booking in bookings}


def fields_named(response):
    assert response["Content-Type"] == "application/problem+json"
    return [error["field"] for error in response.json()["errors"]]
