"""The AFM interface over MQTT: flexibility, load and schedules out, and activations in."""

import hashlib
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING

from paho.mqtt.client import MQTTMessage, MQTTMessageInfo

from site_agent import afm
from site_agent.afm import Topic, Vector
from site_agent.agent import Agent
from site_agent.broker import Broker, Connection
from site_agent.commitments import Order
from site_agent.offer import Offer
from site_agent.running import repeat
from site_agent.store import Reading
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import Interval
from timeseries.schedule import Schedule

if TYPE_CHECKING:
    from site_agent.credentials import Credentials

PAUSE_SECONDS = 1.0
# After a broker's restart its other clients may be slower to return, and it acknowledges what
# nobody hears. So readings sent this soon after connecting are sent again afterwards.
SETTLING_SECONDS = 60.0

logger = logging.getLogger(__name__)


class MqttLink:
    def __init__(self, agent: Agent, broker: Broker, credentials: "Credentials | None" = None):
        self._agent, self._id = agent, credentials.node if credentials else agent.config.site.id
        topics = [str(Topic(self._id, vector, "activation")) for vector in agent.config.vectors]
        self._connection = Connection(
            broker,
            "mqtt",
            f"afm-{self._id}",
            topics,
            self._receive,
            credentials=credentials,
            keeps_session=True,
        )
        self._published: Offer | None = None
        self._connections = 0
        self._settled_at: float | None = None
        self._sent_up_to = 0
        self._in_flight: tuple[list[int], list[MQTTMessageInfo]] | None = None

    def run(self, stop: threading.Event) -> None:
        self._connection.open()
        repeat(self._exchange, PAUSE_SECONDS, stop)
        self._connection.close()

    def _receive(self, message: MQTTMessage) -> None:
        """The broker gets its acknowledgement after this, so only once the order is on disk."""
        try:
            topic, activation = afm.decode(message.topic, bytes(message.payload))
            if isinstance(activation, afm.Activation):
                key = hashlib.sha256(topic.subject.encode() + activation.encode()).hexdigest()
                self._agent.accept({key: _order(Vector(topic.subject), activation)}, clock.now())
        except InputError as error:
            self._agent.bad_messages += 1
            count = self._agent.bad_messages
            logger.warning("Bad message %d, on %r: %r", count, message.topic, str(error))

    def _exchange(self) -> None:
        if not self._connection.client.is_connected():
            return
        self._agent.note_contact(clock.now())
        if self._connections != self._connection.connections:
            self._connections = self._connection.connections
            self._settled_at = time.monotonic() + SETTLING_SECONDS
            self._start_over()
        elif self._settled_at and time.monotonic() > self._settled_at:
            self._settled_at = None
            self._start_over()
        if (offer := self._agent.offer) and offer is not self._published:
            for vector in offer.rows:
                self._publish(vector, "flexibility", offer.flexibility(vector))
            for asset in offer.plan.courses:
                self._publish(asset, "schedule", offer.schedule(asset))
            self._published = offer
        self._send_readings()

    def _start_over(self) -> None:
        self._published, self._sent_up_to, self._in_flight = None, 0, None

    def _send_readings(self) -> None:
        """A batch leaves the buffer when the broker has acknowledged all of it."""
        if self._in_flight:
            ids, sent = self._in_flight
            if not all(not each.rc and each.is_published() for each in sent):
                return
            if not self._settled_at:
                self._agent.store.mark_sent(ids)
            self._sent_up_to, self._in_flight = max(ids), None
        if batch := self._agent.store.buffered(clock.now(), afm.MAX_ROWS, self._sent_up_to):
            self._in_flight = ([*batch], self._publish_load(batch))

    def _publish_load(self, batch: Mapping[int, Reading]) -> list[MQTTMessageInfo]:
        rows = defaultdict(list)
        for reading in batch.values():
            row = afm.LoadRow(timestamp=reading.start, load=reading.power_kw)
            rows[reading.vector, reading.minutes].append(row)
        return [
            self._publish(vector, "load", afm.Load(sent_at=clock.now(), freq=minutes, data=data))
            for (vector, minutes), data in rows.items()
        ]

    def _publish(self, subject: str, kind: str, message: afm.Message) -> MQTTMessageInfo:
        topic = str(Topic(self._id, subject, kind))
        return self._connection.client.publish(topic, message.encode(), afm.QOS)


def _order(vector: Vector, activation: afm.Activation) -> Order:
    change = Schedule.of([Interval(activation.start_time, activation.end_time)], [activation.delta])
    return Order(vector, change, accepted=tuple(activation.accepted), sent_at=activation.sent_at)
