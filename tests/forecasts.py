"""Forecasts with known figures, stored as the scheduled jobs would store them."""

import numpy as np

from aggregator.jobs import do_job
from dvn.jobs import run_due_jobs
from dvn.models import Membership
from feids.models import SiteForecast
from feids.readings.forecasts import store_forecasts
from feids.readings.store import Batch, store_readings
from timeseries import clock
from timeseries.intervals import DAY, Interval


def issue(site, span, p50_kw, *, horizon="day_ahead", margin_kw=0, generation_kw=0, fallbacks=()):
    p50_kw = np.broadcast_to(p50_kw, len(span.split())).astype(float)
    values_kw = [
        p50_kw - margin_kw,
        p50_kw,
        p50_kw + margin_kw,
        np.full_like(p50_kw, generation_kw),
    ]
    SiteForecast.objects.create(
        site=site,
        horizon=horizon,
        issued_at=clock.now(),
        start=span.start,
        end=span.end,
        packed_kw=SiteForecast.pack(np.array(values_kw)),
        fallbacks=list(fallbacks),
    )


def gateway_says(site, span, **values_kw):
    facts = (site.pk, span.start.timestamp(), 60 * span.hours, clock.now().timestamp())
    store_forecasts(
        *(np.array([int(fact)]) for fact in facts),
        {name: np.array([float(kw)]) for name, kw in values_kw.items()},
    )


def habit_kw(span, peak_hour=18, size_kw=10):
    """A load of `size_kw` that triples around its peak, at that hour of UTC."""
    hours = np.array([slot.start.hour + slot.start.minute / 60 for slot in span.split()])
    return size_kw * (1 + 2 * np.exp(-((hours - peak_hour) ** 2) / 8))


def record(site, span, power_kw, noise=0.02, **others_kw):
    starts = np.array([int(slot.start.timestamp()) for slot in span.split()])
    power_kw = power_kw * np.random.default_rng(site.pk).normal(1, noise, len(starts))
    ones = np.ones_like(starts)
    store_readings(Batch(site.pk * ones, starts, 15 * ones, power_kw, **others_kw))


def add_habitual_site(scene, reference, *, days=5, node=None, peak_hour=18, size_kw=10, **terms):
    site, past = scene.add_site(reference, history_days=0, **terms), last_days(days)
    record(site, past, habit_kw(past, peak_hour, size_kw))
    if node:
        Membership.objects.create(site=site, node=node)
    return site


def last_days(days):
    return Interval(clock.now() - days * DAY, clock.now())


def run_jobs():
    """What a sweep does. Returns the kinds that ran, none of which may fail."""
    done = run_due_jobs(do_job)
    assert [job.report for job in done if job.failed] == []
    return [job.kind for job in done]
