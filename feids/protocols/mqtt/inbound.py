"""What sites send: loads become readings, forecasts become flexibility, the rest is counted."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from django.db import DataError, Error, IntegrityError, transaction
from django.db.models import F, QuerySet

from feids.models import Asset
from feids.models.asset import GENERATORS
from feids.protocols.mqtt.access_list import admitted_nodes, node_id_in
from feids.protocols.mqtt.activations import note_forecast
from feids.protocols.mqtt.loads import store_load, store_new_loads
from feids.protocols.mqtt.models import Bridge, Link
from feids.protocols.mqtt.quarters import Offer, offers_by_quarter
from feids.readings.forecasts import store_forecasts
from site_agent import afm
from timeseries import clock
from timeseries.errors import InputError

HORIZON = timedelta(days=14)
MAX_ASSETS = 100

logger = logging.getLogger(__name__)


def receive_all(messages: Sequence[tuple[str, bytes]]) -> None:
    """As `receive` for each topic and payload in turn, but much faster for plain readings."""
    payloads = defaultdict(list)
    for topic, payload in messages:
        payloads[topic].append(payload)
    try:
        done = store_new_loads(payloads)
    except Exception as error:
        _raise_if_outage(error)
        logger.exception("Could not store loads together, so each is tried alone.")
        done = ()
    for topic, payload in messages:
        if topic not in done:
            receive(topic, payload)


def receive(topic: str, payload: bytes) -> None:
    """Store the message, or count it as bad. It raises only if the database can do neither."""
    node_id = node_id_in(topic)
    if node_id is None or (node := admitted_nodes().filter(pk=node_id).first()) is None:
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
        _raise_if_outage(error)
        # Left unacknowledged, it would come back for ever and hold up every site.
        logger.exception("Could not store a message on %r.", topic)
        reason = f"It could not be stored ({type(error).__name__}); see the bridge's log."
    own.get_or_create(node=node)
    _count_bad(own, topic, reason)


def _raise_if_outage(error: Exception) -> None:
    if isinstance(error, Error) and not isinstance(error, DataError | IntegrityError):
        raise error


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
    match message:
        case afm.Load():
            store_load(link, topic.subject, message)
        case afm.Flexibility():
            now = clock.now()
            if any(abs(row.timestamp - now) > HORIZON for row in message.data):
                raise afm.BadMessage(f"data: A period is over {HORIZON.days} days from now.")
            if _keep_if_newest(link, topic, message) and topic.subject == link.vector:
                _store_offers(link, message)
                note_forecast(link, message)
        case afm.AssetSchedule():
            others = link.latest.filter(kind=topic.kind).exclude(subject=topic.subject)
            if others.count() >= MAX_ASSETS:
                raise afm.BadMessage(f"A site may schedule {MAX_ASSETS} assets.")
            _keep_if_newest(link, topic, message)
        case _:
            raise afm.BadMessage("Only the platform sends activations.")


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
    values = dict(zip(Offer._fields, np.array([*offers.values()]).T, strict=True))
    baseline_kw = values.pop("baseline_kw")
    # The baseline is net of generation, so it is the load only where nothing generates.
    site_id = link.site_id
    if not Asset.objects.filter(site=site_id, kind__in=GENERATORS, retired_at=None).exists():
        values["load_kw"] = np.where(baseline_kw >= 0, baseline_kw, np.nan)
    starts = np.array([start.timestamp() for start in offers], np.int64)
    issued_at = int(min(forecast.sent_at, clock.now()).timestamp())
    site_ids, minutes, issues = (np.full(len(starts), each) for each in (site_id, 15, issued_at))
    store_forecasts(site_ids, starts, minutes, issues, values)
