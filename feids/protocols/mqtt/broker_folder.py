"""A folder with all that Mosquitto needs, which follows the node directory."""

import getpass
import logging
import os
import re
import signal
from datetime import timedelta
from pathlib import Path
from tempfile import NamedTemporaryFile

from cryptography import x509

from feids.directory import pki
from feids.directory.authority import authority, revocation_list, revoked_serials, signer
from feids.protocols.mqtt.access_list import access_list
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY

BROKER_CERTIFICATE_LIFETIME = timedelta(days=825)
# Above the limit on a message, so that the bridge sees and counts those that are a little long.
MAX_PACKET_BYTES = 1024 * 1024
HOST = re.compile(r"[A-Za-z0-9.:-]{1,253}")
CONFIGURATION = """\
user {user}
pid_file {folder}/mosquitto.pid
persistence true
persistence_location {folder}/
autosave_interval 60
max_queued_messages 100000
max_packet_size {max_packet_bytes}
allow_anonymous false
acl_file {folder}/access.acl

listener {port} {bind}
cafile {folder}/authority.pem
crlfile {folder}/revoked.crl
certfile {folder}/broker.pem
keyfile {folder}/broker.pem
require_certificate true
use_identity_as_username true
# Or one site could end another's session by taking its client id.
use_username_as_clientid true
"""

logger = logging.getLogger(__name__)


class BrokerFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()

    def set_up(self, hosts: list[str], port: int, bind: str) -> Path:
        """Renews the broker's certificate, but keeps a configuration that is there. Returns it."""
        if not all(map(HOST.fullmatch, [*hosts, bind])):
            raise InputError("A host is a name in ASCII, or an IP address.")
        if not 1 <= port <= 65535:
            raise InputError("--port must be from 1 to 65535.")
        if re.search(r"\s", str(self.path)):
            raise InputError("Mosquitto cannot read a path with white space. Use another folder.")
        self.path.mkdir(parents=True, exist_ok=True)
        key = pki.new_key()
        certificate = signer().sign(
            "gridtender-broker", key.public_key(), BROKER_CERTIFICATE_LIFETIME, [pki.SERVER], hosts
        )
        self._write("broker.pem", pki.pem(certificate) + pki.key_pem(key), mode=0o600)
        if not (configuration := self.path / "mosquitto.conf").exists():
            facts = {"user": getpass.getuser(), "folder": self.path, "port": port, "bind": bind}
            text = CONFIGURATION.format(max_packet_bytes=MAX_PACKET_BYTES, **facts)
            self._write(configuration.name, text)
        self.refresh()
        self._reload_broker()
        return configuration

    def refresh(self) -> None:
        """Rewrite what is out of date, and then have a running Mosquitto read it."""
        wanted = {"access.acl": access_list(), "authority.pem": authority().certificate}
        stale = {name: text for name, text in wanted.items() if self._read(name) != text}
        if "authority.pem" in stale or not self._is_revocation_list_current():
            stale["revoked.crl"] = revocation_list()
        for name, text in stale.items():
            self._write(name, text)
        if stale:
            self._reload_broker()

    def _is_revocation_list_current(self) -> bool:
        try:
            stored = x509.load_pem_x509_crl(self._read("revoked.crl").encode())
        except ValueError:
            return False
        is_fresh = clock.real_now() - stored.last_update_utc < DAY
        return is_fresh and {entry.serial_number for entry in stored} == revoked_serials().keys()

    def _reload_broker(self) -> None:
        if not (pid := self._read("mosquitto.pid").strip()).isdecimal():
            return
        try:
            # A broker that crashed leaves its file behind, and its number to another program.
            if Path(f"/proc/{pid}/comm").read_text().strip() == "mosquitto":
                os.kill(int(pid), signal.SIGHUP)
        except OSError as error:
            logger.warning("Cannot have Mosquitto reload %s: %s", self.path, error.strerror)

    def _read(self, name: str) -> str:
        try:
            return (self.path / name).read_text(errors="replace")
        except FileNotFoundError:
            return ""

    def _write(self, name: str, text: str, mode: int = 0o644) -> None:
        """All at once, since the broker may read it at any moment."""
        with NamedTemporaryFile("w", dir=self.path, prefix=f".{name}.", delete=False) as file:
            os.fchmod(file.fileno(), mode)
            file.write(text)
        Path(file.name).replace(self.path / name)
