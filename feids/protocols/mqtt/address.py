"""Reading `MQTT_URL`."""

from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from timeseries.errors import InputError

PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    is_tls: bool
    username: str = ""
    password: str = field(default="", repr=False)

    @classmethod
    def parse(cls, url: str) -> "Address":
        try:
            parts = urlsplit(url)
            port = parts.port or PORTS[parts.scheme]
            username, password = unquote(parts.username or ""), unquote(parts.password or "")
            if parts.scheme in PORTS and parts.hostname and username.isprintable():
                return cls(parts.hostname, port, parts.scheme == "mqtts", username, password)
        except (ValueError, KeyError):
            pass
        raise InputError("MQTT_URL must look like mqtts://HOST:8883 or mqtt://USER:PASSWORD@HOST.")

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"
