"""What sites send: loads become readings, forecasts become flexibility, the rest is counted."""

import logging
from datetime import timedelta
from typing import Any
from uuid import UUID

import numpy as np
from django.db import DataError, Error, IntegrityError, transaction
from django.db.models import F, QuerySet

from feids.agent import afm
from feids.directory.models import Node
from feids.models import Asset
from feids.mqtt.access_list import admitted_nodes
from feids.mqtt.activations import note_forecast
from feids.mqtt.models import Bridge, Link, SideReading
from feids.mqtt.quarters import offers_by_quarter
from feids.readings.forecasts import store_forecasts
from feids.readings.raw import LONGEST_MINUTES
from feids.readings.store import MAX_DRIFT_SECONDS, Batch, store_readings
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import MINUTE

HORIZON = timedelta(days=14)
MAX_ASSETS = 100
GENERATORS = (Asset.Kind.PV, Asset.Kind.WIND)

logger = logging.getLogger(__name__)


def receive(topic: str, payload: bytes) -> None:
    """Store the message, or count it as bad. It raises only if the database can do neither."""
    if (node := _sender(topic)) is None:
        Bridge.objects.get_or_create(pk=1)
        _count_bad(Bridge.objects.all(), topic, "No site's node with this id is admitted.")
        return
    own = Link.objects.filter(node=node)
    try:
        with transaction.atomic():
            link = own.select_for_update().get_or_create(node=node)[0]
            link.node = node
            _store(link, *afm.decode(topic, payload))
            own.update(messages=F("messages") + 1, heard_at=clock.now())
        return
    except InputError as error:
        reason = str(error)
    except Exception as error:
        if isinstance(error, Error) and not isinstance(error, DataError | IntegrityError):
            raise
        # Left unacknowledged, it would come back for ever and hold up every site.
        logger.exception("Could not store a message on %r.", topic)
        reason = f"It could not be stored ({type(error).__name__}); see the bridge's log."
    own.get_or_create(node=node)
    _count_bad(own, topic, reason)


def _sender(topic: str) -> Node | None:
    try:
        node_id = UUID(name := topic.split("/", 2)[1])
    except (ValueError, IndexError):
        return None
    # The broker's access list knows one spelling, and no other may speak for the node.
    return admitted_nodes().filter(pk=node_id).first() if name == str(node_id) else None


def _count_bad(rows: QuerySet[Any], topic: str, reason: str) -> None:
    topic, reason = ("".join(filter(str.isprintable, text[:300])) for text in (topic, reason))
    logger.warning("Bad message on %s: %s", topic, reason)
    rows.update(
        bad_messages=F("bad_messages") + 1,
        last_bad_at=clock.now(),
        last_bad_topic=topic,
        last_bad_reason=reason,
    )


def _store(link: Link, topic: afm.Topic, message: afm.Message) -> None:
    is_traded = topic.subject == link.vector
    match message:
        case afm.Load():
            rows = _measured(message)
            if is_traded:
                _store_readings(link, message.freq, rows)
            else:
                _store_side_readings(link, topic.subject, message.freq, rows)
        case afm.Flexibility():
            now = clock.now()
            if any(abs(row.timestamp - now) > HORIZON for row in message.data):
                raise afm.BadMessage(f"data: A period is over {HORIZON.days} days from now.")
            if _keep_if_newest(link, topic, message) and is_traded:
                _store_offers(link, message)
                note_forecast(link, message)
        case afm.AssetSchedule():
            others = link.latest.filter(kind=topic.kind).exclude(subject=topic.subject)
            if others.count() >= MAX_ASSETS:
                raise afm.BadMessage(f"A site may schedule {MAX_ASSETS} assets.")
            _keep_if_newest(link, topic, message)
        case _:
            raise afm.BadMessage("Only the platform sends activations.")


def _measured(load: afm.Load) -> list[afm.LoadRow]:
    if load.freq > LONGEST_MINUTES:
        raise afm.BadMessage(f"freq: A reading lasts 1 to {LONGEST_MINUTES} minutes.")
    rows = [row for row in load.data if row.load is not None]
    latest = clock.now() + MAX_DRIFT_SECONDS / 60 * MINUTE
    if any(row.timestamp > latest for row in rows):
        raise afm.BadMessage("data: A reading is in the future. Check the site's clock.")
    return rows


def _store_readings(link: Link, minutes: int, rows: list[afm.LoadRow]) -> None:
    batch = Batch(
        site_id=np.full(len(rows), link.node.site_id),
        start=np.array([row.timestamp.timestamp() for row in rows], np.int64),
        minutes=np.full(len(rows), minutes),
        power_kw=np.array([row.load for row in rows], float),
    )
    store_readings(batch, author=f"Node {link.pk}")


def _store_side_readings(link: Link, vector: str, minutes: int, rows: list[afm.LoadRow]) -> None:
    shared: dict[str, Any] = {"site_id": link.node.site_id, "vector": vector, "minutes": minutes}
    power_kw = {row.timestamp: row.load or 0.0 for row in rows}
    SideReading.objects.bulk_create(
        [SideReading(start=start, power_kw=kw, **shared) for start, kw in power_kw.items()],
        update_conflicts=True,
        unique_fields=["site", "start", "vector"],
        update_fields=["minutes", "power_kw"],
    )


def _keep_if_newest(link: Link, topic: afm.Topic, message: afm.Message) -> bool:
    # A site whose clock ran ahead must not shut out its own later messages.
    sent_at = min(message.sent_at, clock.now())
    stored = link.latest.filter(kind=topic.kind, subject=topic.subject)
    if stored.filter(sent_at__gt=sent_at).exists():
        return False
    values = {"sent_at": sent_at, "message": message.model_dump(mode="json", by_alias=True)}
    if not stored.update(**values):
        link.latest.create(kind=topic.kind, subject=topic.subject, **values)
    return True


def _store_offers(link: Link, forecast: afm.Flexibility) -> None:
    if not (offers := offers_by_quarter(forecast)):
        return
    baseline_kw, up_kw, down_kw = np.array([*offers.values()]).T
    values = {"up_kw": up_kw, "down_kw": down_kw}
    # The baseline is net of generation, so it is the load only where nothing generates.
    site_id = link.node.site_id
    if not Asset.objects.filter(site=site_id, kind__in=GENERATORS, retired_at=None).exists():
        values["load_kw"] = np.where(baseline_kw >= 0, baseline_kw, np.nan)
    starts = np.array([start.timestamp() for start in offers], np.int64)
    issued_at = int(min(forecast.sent_at, clock.now()).timestamp())
    site_ids, minutes, issues = (np.full(len(starts), each) for each in (site_id, 15, issued_at))
    store_forecasts(site_ids, starts, minutes, issues, values)
