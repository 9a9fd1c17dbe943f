"""A real Mosquitto on a free loopback port, and a plain client to watch it with."""

import getpass
import json
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from threading import Event

import pytest
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from gridtender.runtime.daemon import LOOPBACK, free_port, wait_until

PATIENCE_SECONDS = 60


class Mosquitto:
    """Open to all, with no TLS, unless its `configuration` file is replaced before it starts."""

    host = LOOPBACK

    def __init__(self, program, folder):
        self.program, self.folder, self.port, self.process = program, folder, free_port(), None
        self.url = f"mqtt://{self.host}:{self.port}"
        self.configuration, self.log = folder / "mosquitto.conf", folder / "mosquitto.log"
        folder.mkdir()
        # Started by root, it would otherwise turn into a user who cannot read the folder.
        self.configuration.write_text(
            f"user {getpass.getuser()}\nlistener {self.port} {self.host}\nallow_anonymous true\n"
            f"persistence true\npersistence_location {folder}/\n"
        )

    def start(self):
        with self.log.open("ab") as log:
            command = [self.program, "-c", self.configuration]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: self.process.poll() is not None or self._listens(), PATIENCE_SECONDS)
        assert self.process.poll() is None, self.log.read_text()

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait(PATIENCE_SECONDS)

    def restart(self, *, forget=False):
        """With `forget`, it loses its sessions and all that they had queued."""
        self.stop()
        if forget:
            (self.folder / "mosquitto.db").unlink(missing_ok=True)
        self.start()

    @contextmanager
    def client(self, *topics, tls=None):
        """Connected, and subscribed to the topics. `tls` is an `ssl.SSLContext`."""
        watcher = Watcher(topics)
        if tls:
            watcher.paho.tls_set_context(tls)
        watcher.paho.connect(self.host, self.port)
        watcher.paho.loop_start()
        try:
            watcher.is_answered.wait(PATIENCE_SECONDS)
            if not watcher.paho.is_connected():
                raise ConnectionRefusedError("Mosquitto turned the client away.")
            yield watcher
        finally:
            watcher.paho.disconnect()
            watcher.paho.loop_stop()

    def _listens(self):
        with suppress(OSError), socket.create_connection((self.host, self.port), 1):
            return True
        return False


class Watcher:
    """Keeps each message in `heard`, as its topic and its JSON. It reconnects by itself."""

    def __init__(self, topics):
        self.topics, self.heard, self.verdicts, self.is_answered = topics, [], {}, Event()
        self.paho = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        self.paho.reconnect_delay_set(1, 1)
        self.paho.on_connect = self._subscribe
        self.paho.on_subscribe = self.paho.on_disconnect = lambda *_: self.is_answered.set()
        self.paho.on_message = lambda _, __, m: self.heard.append((m.topic, json.loads(m.payload)))
        self.paho.on_publish = lambda _, __, mid, verdict, ___: self.verdicts.update({mid: verdict})

    def publish(self, topic, message):
        """Bytes, or what is to be sent as JSON. Returns whether the broker allowed it."""
        payload = message if isinstance(message, bytes) else json.dumps(message)
        mid = self.paho.publish(topic, payload, qos=1).mid
        assert wait_until(lambda: mid in self.verdicts, PATIENCE_SECONDS)
        return not self.verdicts[mid].is_failure

    def _subscribe(self, *_):
        if self.topics:
            self.paho.subscribe([(topic, 1) for topic in self.topics])
        else:
            self.is_answered.set()


@pytest.fixture
def idle_mosquitto(tmp_path):
    """Not started yet."""
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    program = shutil.which("mosquitto", path=search)
    if program is None and not os.environ.get("CI"):
        pytest.skip("MQTT tests need Mosquitto 2, on PATH or in /usr/sbin.")
    assert program, "CI must install Mosquitto."
    broker = Mosquitto(program, tmp_path / "mosquitto")
    yield broker
    broker.stop()


@pytest.fixture
def mosquitto(idle_mosquitto):
    idle_mosquitto.start()
    return idle_mosquitto
