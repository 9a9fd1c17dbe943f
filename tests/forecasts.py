"""Forecasts with known figures, stored as the scheduled jobs would store them."""

import numpy as np

from feids.models import SiteForecast
from feids.readings.forecasts import store_forecasts
from timeseries import clock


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
