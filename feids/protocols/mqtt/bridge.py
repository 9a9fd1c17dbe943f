"""The process that stands between the broker and PostgreSQL.

Any number may run. One holds a lock in PostgreSQL and works; the others wait to take over.
"""

import logging
import time
from contextlib import closing, suppress
from threading import Event

from django.db import Error, connection

from feids.protocols.mqtt import activations
from feids.protocols.mqtt.address import Address
from feids.protocols.mqtt.broker_folder import BrokerFolder
from feids.protocols.mqtt.inbound import receive_all
from feids.protocols.mqtt.models import HEARTBEAT, Bridge
from feids.protocols.mqtt.session import Session
from site_agent.afm import Topic
from timeseries import clock

ROUND_SECONDS = 1
FOLDER_SECONDS = 3
LONGEST_PAUSE_SECONDS = 8
SITES_AT_ONCE = 200
# PostgreSQL's own default would let a host that vanished keep the lock for two hours.
_TAKE_LOCK = """
    SELECT pg_try_advisory_lock(hashtext('mqtt bridge')),
           set_config('tcp_keepalives_idle', '15', false),
           set_config('tcp_keepalives_interval', '5', false),
           set_config('tcp_keepalives_count', '3', false)
"""

logger = logging.getLogger(__name__)


class Timer:
    """By the machine's clock, since it paces the machine."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._due = seconds, 0.0

    def has_rung(self) -> bool:
        if (now := time.monotonic()) < self._due:
            return False
        self._due = now + self._seconds
        return True


class BridgeProcess:
    def __init__(self, address: Address, folder: BrokerFolder | None = None) -> None:
        self.address, self.folder, self.stop = address, folder, Event()
        self._folder_timer = Timer(FOLDER_SECONDS)
        self._failures = 0
        self._complaint = ""

    def run(self) -> None:
        """Until `stop` is set, whatever becomes of the broker or the database."""
        while not self.stop.is_set():
            try:
                self._keep_folder()
                if _take_lock():
                    self._serve()
            except OSError as error:
                self._give_way(f"Cannot use the broker at {self.address}: {error}")
            except Error as error:
                self._give_way(f"Cannot use the database: {error}")
            self.stop.wait(min(ROUND_SECONDS * 2**self._failures / 2, LONGEST_PAUSE_SECONDS))
        connection.close()

    def _serve(self) -> None:
        rounds, heartbeat = Timer(ROUND_SECONDS), Timer(HEARTBEAT.total_seconds())
        with closing(Session(self.address)) as session:
            session.open()
            activations.repeat_unconfirmed()
            while not self.stop.is_set():
                if heartbeat.has_rung():
                    _report(connected_at=clock.real_now(), error="")
                if rounds.has_rung():
                    self._keep_folder()
                    activations.follow_setpoints()
                    _publish_activations(session)
                    self._failures, self._complaint = 0, ""
                if messages := session.collect(ROUND_SECONDS / 4):
                    receive_all([(each.topic, bytes(each.payload)) for each in messages])
                    session.acknowledge(messages)

    def _keep_folder(self) -> None:
        """Also while waiting or failing: the broker may need these files to let the bridge in."""
        if self.folder and self._folder_timer.has_rung():
            try:
                self.folder.refresh()
            except OSError as error:
                logger.error("Cannot keep the broker's files current: %s", error)

    def _give_way(self, complaint: str) -> None:
        """Closing the connection frees the lock, for a bridge that may fare better."""
        if complaint != self._complaint:
            logger.warning("%s", complaint)
        self._failures, self._complaint = min(self._failures + 1, 10), complaint
        with suppress(Error):
            _report(connected_at=None, error=complaint)
        connection.close()


def _take_lock() -> bool:
    with connection.cursor() as cursor:
        cursor.execute(_TAKE_LOCK)
        return cursor.fetchone()[0]


def _report(**state: object) -> None:
    Bridge.objects.update_or_create(pk=1, defaults=state)


def _publish_activations(session: Session) -> None:
    waiting = activations.links_due().order_by("published_at")
    while links := list(waiting.all()[:SITES_AT_ONCE]):
        refused = session.publish(
            (str(Topic(str(link.pk), link.vector, "activation")), message.encode())
            for link in links
            for message in activations.standing_activations(link)
        )
        for topic in sorted(set(refused)):
            logger.error("The broker's access list refuses activations on %s.", topic)
        for link in links:
            activations.mark_published(link)
        waiting = waiting.exclude(pk__in=[link.pk for link in links])
