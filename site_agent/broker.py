"""A lasting connection to an MQTT broker, for the link to the aggregator and for devices alike."""

import logging
import ssl
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import Field

from site_agent.afm import QOS
from site_agent.files import read_secret, trusting
from site_agent.sections import File, Server, url_of
from timeseries.errors import InputError

if TYPE_CHECKING:
    from site_agent.credentials import Credentials

PORTS = {"mqtts": 8883, "mqtt": 1883}
KEEPALIVE_SECONDS = 30
LONGEST_RETRY_SECONDS = 30

logger = logging.getLogger(__name__)


class Broker(Server):
    url: Annotated[str, Field(max_length=500), url_of(*PORTS)]
    username: str | None = Field(default=None, max_length=200)
    password_file: File | None = None
    certificate_file: File | None = None
    key_file: File | None = None

    @property
    def is_sent_a_secret(self) -> bool:
        return bool(self.username)


class Connection:
    """Connects in the background, and again after every loss."""

    def __init__(
        self,
        broker: Broker,
        section: str,
        client_id: str,
        topics: Sequence[str],
        receive: Callable[[MQTTMessage], None],
        *,
        credentials: "Credentials | None" = None,
        keeps_session: bool = False,
    ) -> None:
        address = urlsplit(broker.url)
        self._section, self._topics = section, topics
        self._address = (str(address.hostname), address.port or PORTS[address.scheme])
        self._is_failing = False
        self.connections = 0
        self.client = Client(CallbackAPIVersion.VERSION2, client_id, not keeps_session)
        if broker.username:
            file = broker.password_file
            password = read_secret(file, f"{section}.password_file") if file else None
            self.client.username_pw_set(broker.username, password)
        if address.scheme == "mqtts":
            self.client.tls_set_context(context := _tls(broker, section, credentials))
            if credentials and not broker.certificate_file:
                # The certificate may have been renewed since the last connection.
                self.client.on_pre_connect = lambda *_: context.load_cert_chain(credentials.path)
        self.client.reconnect_delay_set(1, LONGEST_RETRY_SECONDS)
        # One message that trips a handler must not end the thread that receives them all.
        self.client.suppress_exceptions = True
        self.client.enable_logger(logger)
        self.client.on_connect = self._connected
        self.client.on_connect_fail = lambda *_: self._failed("no connection, or TLS failed")
        self.client.on_disconnect = self._disconnected
        self.client.on_message = lambda _client, _data, message: receive(message)

    def open(self) -> None:
        self.client.connect_async(*self._address, KEEPALIVE_SECONDS)
        self.client.loop_start()

    def close(self) -> None:
        self.client.disconnect()
        self.client.loop_stop()

    def _connected(self, client: Client, _data: Any, _flags: Any, why: ReasonCode, *_: Any) -> None:
        if why.is_failure:
            self._failed(str(why))
            return
        logger.info("%s: connected to %s:%d.", self._section, *self._address)
        if self._topics:
            client.subscribe([(topic, QOS) for topic in self._topics])
        self._is_failing = False
        self.connections += 1

    def _disconnected(self, _client: Any, _data: Any, _flags: Any, why: Any, *_: Any) -> None:
        if why.is_failure:
            self._failed(str(why))

    def _failed(self, why: str) -> None:
        if not self._is_failing:
            logger.warning("%s: cannot use %s:%d (%s).", self._section, *self._address, why)
        self._is_failing = True


def _tls(broker: Broker, section: str, credentials: "Credentials | None") -> ssl.SSLContext:
    context = trusting(broker.ca_file, f"{section}.ca_file")
    try:
        if credentials and not broker.ca_file:
            context.load_verify_locations(cadata=credentials.authority)
        if broker.certificate_file:
            context.load_cert_chain(broker.certificate_file, broker.key_file)
    except OSError as error:
        raise InputError(f"{section}.certificate_file: Cannot load it: {error.strerror}.") from None
    return context
