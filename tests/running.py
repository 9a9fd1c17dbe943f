"""An event under way: gateways that follow their setpoints minute by minute, and the workers."""

import numpy as np

from aggregator.events.lifecycle import watch
from dvn.models import Membership, Negotiator, VirtualNode
from feids.models import Setpoint
from feids.outbox.queue import due_lanes, send_next
from feids.readings.store import Batch, store_readings
from timeseries import clock
from timeseries.intervals import MINUTE, Interval, floor_time


def join(scene, name, *sites, section="north"):
    node = VirtualNode.objects.create(portfolio=scene.portfolio, name=name, section=section)
    Membership.objects.bulk_create(Membership(site=site, node=node) for site in sites)
    return node


def empty_outbox():
    while lanes := due_lanes():
        for lane in lanes:
            send_next(lane)


class Running:
    """`gives` is the share of its setpoint that a site delivers; None is silence."""

    def __init__(self, scene, event, noise_kw=0.0, gives=None, extra_kw=None):
        self.scene, self.event, self.noise_kw = scene, event, noise_kw
        self.gives, self.extra_kw, self.random = (
            gives or {},
            extra_kw or {},
            np.random.default_rng(6),
        )
        self.sites = list(scene.portfolio.sites.all())
        scene.go_to(event.start - 15 * MINUTE)
        self.meter(Interval(clock.now() - 105 * MINUTE, clock.now()))
        self.work()
        scene.go_to(event.start, event)

    def minutes(self, count):
        for _ in range(count):
            start = floor_time(clock.now(), MINUTE)
            self.scene.time.set(start + MINUTE)
            self.meter(Interval(start, start + MINUTE))
            self.work()

    def finish(self):
        """The rest of the event, with the setpoints as they are."""
        rest = Interval(floor_time(clock.now(), MINUTE), self.event.end)
        self.scene.time.set(rest.end)
        self.meter(rest)
        self.scene.go_to(rest.end, self.event)

    def work(self):
        """One round, and then every message and deadline that follows from it within a minute."""
        limit = floor_time(clock.now(), MINUTE) + MINUTE
        self.scene.work()
        while True:
            watch(self.event.pk)
            if due_lanes():
                empty_outbox()
                watch(self.event.pk)
            waiting = Negotiator.objects.filter(due_at__gt=clock.now(), due_at__lt=limit)
            if not (first := waiting.order_by("due_at").first()):
                break
            self.scene.time.set(first.due_at)
        self.event.refresh_from_db()

    def asked_kw(self, moment=None):
        """What each site's setpoint says for a moment, by default the event's last."""
        setpoints = Setpoint.objects.filter(event_id=self.event.pk).select_related("site")
        moment = moment or self.event.end - MINUTE
        return {s.site.reference: kw for s in setpoints if (kw := s.change.at(moment))}

    def timeline(self):
        names = {site.pk: site.reference for site in self.sites}
        return [
            (each.kind, *sorted(names[key] for key in each.site_ids), *filter(None, [each.party]))
            for each in self.event.incidents.all()
        ]

    def meter(self, span):
        changes = {s.site_id: s.change for s in Setpoint.objects.filter(event_id=self.event.pk)}
        rows = []
        for site in self.sites:
            if (share := self.gives.get(site.reference, 1)) is None:
                continue
            for minute in span.split(MINUTE):
                change_kw = changes[site.pk].mean_over(minute) if site.pk in changes else 0
                [usual_kw] = self.scene.usual_kw(site, [minute.start.timestamp()])
                power_kw = usual_kw + share * change_kw + self.extra_kw.get(site.reference, 0)
                noise_kw = self.random.normal(0, self.noise_kw)
                rows.append((site.pk, minute.start.timestamp(), 1, power_kw + noise_kw))
        if rows:
            *whole, power_kw = np.transpose(rows)
            store_readings(Batch(*(column.astype(np.int64) for column in whole), power_kw))
