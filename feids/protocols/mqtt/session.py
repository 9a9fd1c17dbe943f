"""One connection to the broker. It holds nothing that a crash could lose."""

import ssl
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from django.conf import settings
from django.utils.crypto import salted_hmac
from paho.mqtt.client import Client, MQTTMessage, MQTTv5, error_string
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from feids.directory import pki
from feids.directory.authority import signer
from feids.protocols.mqtt.access_list import BRIDGE_NAME, SENT_BY_SITES
from feids.protocols.mqtt.address import Address
from feids.protocols.mqtt.broker_folder import MAX_PACKET_BYTES
from site_agent.afm import QOS
from timeseries.intervals import DAY

KEEPALIVE_SECONDS = 30
PATIENCE_SECONDS = 30
MESSAGES_AT_ONCE = 100
# How long the broker keeps sites' messages for a bridge that is away.
SESSION_SECONDS = 7 * 24 * 3600
# Activations are repeated anyway, so a site that returns need not wade through old ones.
ACTIVATION_SECONDS = 600


class Session:
    """Its methods raise `OSError` once the broker is lost, or refuses."""

    def __init__(self, address: Address) -> None:
        self._inbox: list[MQTTMessage] = []
        self._address = address
        self._verdicts: dict[int | None, list[ReasonCode]] = {}
        # Every bridge of an installation has this id, and nobody else can guess it.
        client_id = f"gridtender{salted_hmac('feids.mqtt', '').hexdigest()[:13]}"
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=MQTTv5, manual_ack=True
        )
        client.on_message = lambda _, __, message: self._inbox.append(message)
        client.on_connect = lambda _, __, ___, code, ____: self._verdicts.update({None: [code]})
        client.on_subscribe = lambda _, __, mid, codes, ___: self._verdicts.update({mid: codes})
        client.on_publish = lambda _, __, mid, code, ___: self._verdicts.update({mid: [code]})
        if address.username:
            client.username_pw_set(address.username, address.password or None)
        if address.is_tls:
            client.tls_set_context(_tls(is_certified=not address.username))

    def open(self) -> None:
        terms = _properties(
            PacketTypes.CONNECT,
            SessionExpiryInterval=SESSION_SECONDS,
            ReceiveMaximum=MESSAGES_AT_ONCE,
            MaximumPacketSize=MAX_PACKET_BYTES,
        )
        host, port = self._address.host, self._address.port
        self._client.connect(host, port, KEEPALIVE_SECONDS, clean_start=False, properties=terms)
        self._await("the connection", [None])
        # A retained load that came again at each reconnection would undo later corrections.
        once = SubscribeOptions(QOS, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        _, mid = self._client.subscribe([(f"afm/+/+/{kind}", once) for kind in SENT_BY_SITES])
        self._await("the subscription", [mid])

    def close(self) -> None:
        self._client.disconnect()
        if connection := self._client.socket():
            connection.close()

    def collect(self, seconds: float) -> list[MQTTMessage]:
        """All that has come. If nothing has, it waits for that long at most."""
        self._listen(0 if self._inbox else seconds)
        count = 0
        while count < len(self._inbox) < MESSAGES_AT_ONCE:
            count = len(self._inbox)
            self._listen(0)
        messages, self._inbox = self._inbox, []
        return messages

    def acknowledge(self, messages: Iterable[MQTTMessage]) -> None:
        for message in messages:
            self._client.ack(message.mid, message.qos)

    def publish(self, messages: Iterable[tuple[str, bytes]]) -> list[str]:
        """Returns, once the broker has answered them all, the topics that it refused."""
        terms = _properties(PacketTypes.PUBLISH, MessageExpiryInterval=ACTIVATION_SECONDS)
        topics = {
            self._client.publish(topic, payload, QOS, properties=terms).mid: topic
            for topic, payload in messages
        }
        self._listen_until(lambda: topics.keys() <= self._verdicts.keys())
        return [topic for mid, topic in topics.items() if self._verdicts.pop(mid)[0].is_failure]

    def _listen(self, seconds: float) -> None:
        if code := self._client.loop(seconds):
            self._raise_refusal("the connection", [None])
            raise ConnectionError(error_string(code))

    def _await(self, what: str, keys: list[int | None]) -> None:
        self._listen_until(lambda: all(key in self._verdicts for key in keys))
        self._raise_refusal(what, keys)

    def _raise_refusal(self, what: str, keys: list[int | None]) -> None:
        for code in (code for key in keys for code in self._verdicts.pop(key, ())):
            if code.is_failure:
                raise ConnectionRefusedError(f"The broker refused {what}: {code}.")

    def _listen_until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError("The broker does not answer.")
            self._listen(1)


def _properties(packet: int, **values: Any) -> Properties:
    properties = Properties(packet)
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def _tls(*, is_certified: bool) -> ssl.SSLContext:
    """The bridge signs itself a certificate for each connection, so none is kept or runs out."""
    context, authority = ssl.create_default_context(), signer()
    context.load_verify_locations(cadata=pki.pem(authority.certificate))
    if settings.MQTT_CA_FILE:
        context.load_verify_locations(settings.MQTT_CA_FILE)
    if is_certified:
        key = pki.new_key()
        certificate = authority.sign(BRIDGE_NAME, key.public_key(), DAY, [pki.CLIENT])
        with TemporaryDirectory() as folder:
            (file := Path(folder, "bridge.pem")).write_text(pki.pem(certificate) + pki.key_pem(key))
            context.load_cert_chain(file)
    return context
