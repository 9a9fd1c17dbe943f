"""Messages C, as readings. Most of what sites send is these, so they are stored many at a time."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import compress
from typing import NamedTuple
from uuid import UUID

import numpy as np
from django.db import transaction
from django.db.models import F

from feids.protocols.mqtt.access_list import admitted_nodes, node_id_in
from feids.protocols.mqtt.models import Link, SideReading
from feids.readings.raw import LONGEST_MINUTES
from feids.readings.store import MAX_DRIFT_SECONDS, Batch, store_if_new, store_readings
from site_agent import afm
from timeseries import clock
from timeseries.quality import QUALITY_BY_NAME, Quality


class Measured(NamedTuple):
    site_id: int
    start: int
    minutes: int
    power_kw: float
    quality: Quality


def store_load(link: Link, vector: str, load: afm.Load) -> None:
    rows = _measured(link, load)
    if vector != link.vector:
        _store_aside(vector, rows)
    elif rows:
        store_readings(_batch(rows), author=f"Node {link.pk}")


@transaction.atomic
def store_new_loads(payloads: Mapping[str, Sequence[bytes]]) -> Collection[str]:
    """Returns the topics that are done with: those on which known sites sent only new readings."""
    node_ids = [*filter(None, map(node_id_in, payloads))]
    known = Link.objects.filter(pk__in=node_ids, node__in=admitted_nodes()).select_related("node")
    links, rows, topic_of_row = {}, [], []
    for link in known:
        if (topic := f"afm/{link.pk}/{link.vector}/load") in payloads:
            with suppress(afm.BadMessage):
                loads = map(afm.Load.decode, payloads[topic])
                own = [row for load in loads for row in _measured(link, load)]
                links[topic] = link
                rows += own
                topic_of_row += [topic] * len(own)
    is_new = store_if_new(_batch(rows)) if rows else np.zeros(0, bool)
    done = links.keys() - compress(topic_of_row, ~is_new)
    by_count: dict[int, list[UUID]] = defaultdict(list)
    for topic in done:
        by_count[len(payloads[topic])].append(links[topic].pk)
    for count, keys in by_count.items():
        Link.objects.filter(pk__in=keys).update(
            messages=F("messages") + count, heard_at=clock.now()
        )
    return done


def _measured(link: Link, load: afm.Load) -> list[Measured]:
    if load.freq > LONGEST_MINUTES:
        raise afm.BadMessage(f"freq: A reading lasts 1 to {LONGEST_MINUTES} minutes.")
    rows = [
        Measured(
            link.site_id,
            int(row.timestamp.timestamp()),
            load.freq,
            row.load,
            QUALITY_BY_NAME[row.quality or "measured"],
        )
        for row in load.data
        if row.load is not None and row.quality != "missing"
    ]
    latest = clock.now().timestamp() + MAX_DRIFT_SECONDS
    if any(row.start > latest for row in rows):
        raise afm.BadMessage("data: A reading is in the future. Check the site's clock.")
    return rows


def _batch(rows: Sequence[Measured]) -> Batch:
    site_id, start, minutes, power_kw, quality = map(np.array, zip(*rows, strict=True))
    return Batch(site_id, start, minutes, power_kw.astype(float), quality=quality)


def _store_aside(vector: str, rows: Sequence[Measured]) -> None:
    last_of = {
        datetime.fromtimestamp(row.start, UTC): row for row in rows if row.quality < Quality.SUSPECT
    }
    SideReading.objects.bulk_create(
        [
            SideReading(
                site_id=row.site_id,
                vector=vector,
                start=start,
                minutes=row.minutes,
                power_kw=row.power_kw,
            )
            for start, row in last_of.items()
        ],
        update_conflicts=True,
        unique_fields=["site", "start", "vector"],
        update_fields=["minutes", "power_kw"],
    )
