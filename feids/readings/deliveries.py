"""Learns each site's metering from when its stored readings came, so ingest does no more work.

A *delivery* is the readings of one site that were stored at one moment.
docs/reference/methods/metering.md has the rules.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from statistics import mode
from typing import NamedTuple

import numpy as np
from celery import shared_task

from feids.models import AssetMeter, LearnedMetering, Site
from feids.models.portfolio import LONGEST_DELAY_MINUTES
from feids.readings import wire
from feids.readings.metering import LIVE_DELAY_MINUTES
from timeseries import clock
from timeseries.intervals import DAY

WAITS_KEPT = 10
# A delivery whose newest reading is older than this is history.
HISTORY_AFTER = 15 * DAY
# At first, far enough back to find three weekly files.
FIRST_LOOK_BACK = 28 * DAY
_SITES_AT_ONCE = 1000
_DELIVERIES = """
    SELECT site.id, delivery.*
    FROM unnest(%(sites)s::bigint[], %(sinces)s::bigint[]) AS site(id, since), LATERAL (
        SELECT date_part('epoch', received_at),
               min(date_part('epoch', start) + 60 * minutes),
               max(date_part('epoch', start) + 60 * minutes),
               mode() WITHIN GROUP (ORDER BY minutes), count(*)
        FROM (
            SELECT start, minutes, received_at FROM feids_reading
            WHERE site_id = site.id AND start >= to_timestamp(site.since) AND start >= %(earliest)s
              AND received_at IS NOT NULL
            ORDER BY start DESC LIMIT %(most)s
        ) AS reading
        GROUP BY received_at
    ) AS delivery
"""


class Delivery(NamedTuple):
    """Times are in Unix seconds."""

    received_at: float
    oldest_end: float
    newest_end: float
    minutes: int
    readings: int


@shared_task(is_bulk=True)
def learn_metering() -> None:
    site_ids = list(
        Site.objects.filter(retired_at=None).order_by("pk").values_list("pk", flat=True)
    )
    site_ids += AssetMeter.objects.filter(asset__site__retired_at=None).values_list("pk", flat=True)
    for first in range(0, len(site_ids), _SITES_AT_ONCE):
        _learn(site_ids[first : first + _SITES_AT_ONCE])


def _learn(site_ids: Sequence[int]) -> None:
    known = {row.pk: row for row in LearnedMetering.objects.filter(site__among=site_ids)}
    sinces = dict.fromkeys(site_ids, clock.now() - FIRST_LOOK_BACK)
    sinces |= {site_id: row.reported_until for site_id, row in known.items()}
    # A site whose readings come one by one is known from its last few.
    few = WAITS_KEPT + 1
    found = _deliveries(sinces, most=few)
    in_bulk = {
        site_id: sinces[site_id]
        for site_id, deliveries in found.items()
        if len(deliveries) < few == sum(each.readings for each in deliveries)
    }
    if in_bulk:
        found |= _deliveries(in_bulk, most=None)
    LearnedMetering.objects.bulk_create(
        [_learned(site_id, known.get(site_id), each) for site_id, each in found.items()],
        update_conflicts=True,
        unique_fields=["site"],
        update_fields=[
            "minutes",
            "delay_minutes",
            "waits_minutes",
            "reported_until",
            "received_at",
        ],
    )


def _deliveries(sinces: Mapping[int, datetime], most: int | None) -> dict[int, list[Delivery]]:
    """By site, of its newest readings from then on."""
    parameters = {
        "sites": wire.array(np.array([*sinces], np.int64)),
        "sinces": wire.array(np.array([at.timestamp() for at in sinces.values()], np.int64)),
        "earliest": min(sinces.values()),
        "most": most,
    }
    found = defaultdict(list)
    for site_id, *facts in wire.execute(_DELIVERIES, parameters):
        found[site_id].append(Delivery(*facts))
    return found


def _learned(
    site_id: int, known: LearnedMetering | None, deliveries: list[Delivery]
) -> LearnedMetering:
    news, waits = list(_bringing_news(deliveries)), [*known.waits_minutes] if known else []
    last = (known.received_at.timestamp(), known.reported_until.timestamp()) if known else None
    for delivery in news:
        if last and (wait := _wait_minutes(delivery, *last)) is not None:
            waits = _with_wait(waits, wait)
        last = delivery.received_at, delivery.newest_end
    return LearnedMetering(
        site_id=site_id,
        minutes=mode(each.minutes for each in news[: -WAITS_KEPT - 1 : -1]),
        # The longest wait is left out, as it may be the backlog of an outage.
        delay_minutes=sorted(waits)[-2] if len(waits) > 1 else None,
        waits_minutes=waits,
        reported_until=datetime.fromtimestamp(news[-1].newest_end, UTC),
        received_at=datetime.fromtimestamp(news[-1].received_at, UTC),
    )


def _bringing_news(deliveries: list[Delivery]) -> Iterator[Delivery]:
    """In order, without those that only corrected readings or filled a gap behind newer ones."""
    reported_until = 0.0
    for delivery in sorted(deliveries):
        if delivery.newest_end > reported_until:
            yield delivery._replace(oldest_end=max(delivery.oldest_end, reported_until))
            reported_until = delivery.newest_end


def _wait_minutes(delivery: Delivery, last_received_at: float, reported_until: float) -> int | None:
    """How long its oldest reading had waited; None if that says nothing of the usual delay."""
    # The further parts of a long file, a backlog or a history come faster than time passes.
    is_catching_up = (
        2 * (delivery.received_at - last_received_at) < delivery.newest_end - reported_until
    )
    is_history = delivery.received_at - delivery.newest_end > HISTORY_AFTER.total_seconds()
    wait = max(round((delivery.received_at - delivery.oldest_end) / 60), 0)
    return None if is_catching_up or is_history or wait > LONGEST_DELAY_MINUTES else wait


def _with_wait(waits: list[int], wait: int) -> list[int]:
    """Two live deliveries in a row show that the late ones before them are over."""
    waits = [*waits, wait][-WAITS_KEPT:]
    if len(waits) > 1 and max(waits[-2:]) <= LIVE_DELAY_MINUTES:
        return [each for each in waits if each <= LIVE_DELAY_MINUTES]
    return waits
