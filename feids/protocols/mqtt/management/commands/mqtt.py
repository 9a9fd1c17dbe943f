from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.management import BaseCommand

from feids.protocols.mqtt.access_list import access_list
from feids.protocols.mqtt.address import PORTS
from feids.protocols.mqtt.bridge import BridgeProcess
from feids.protocols.mqtt.broker_folder import BrokerFolder
from timeseries.errors import InputError


class Command(BaseCommand):
    help = "Run the MQTT bridge, or write what Mosquitto needs."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        actions = parser.add_subparsers(dest="action", required=True)
        actions.add_parser("bridge", help="carry messages to and from MQTT_URL, until Ctrl-C")
        actions.add_parser("access-list", help="print Mosquitto's acl_file")
        setup = actions.add_parser("setup", help="write a folder from which Mosquitto can start")
        setup.add_argument("folder", type=Path)
        setup.add_argument(
            "--host", action="append", required=True, help="a name by which it is reached; repeat"
        )
        setup.add_argument("--port", type=int, default=PORTS["mqtts"])
        setup.add_argument("--bind", default="127.0.0.1", help="address to listen on")

    def handle(self, *args: Any, action: str, **options: Any) -> None:
        if action == "bridge":
            if not settings.MQTT:
                raise InputError("Set MQTT_URL to the broker's address, such as mqtts://HOST.")
            folder = BrokerFolder(Path(settings.MQTT_FOLDER)) if settings.MQTT_FOLDER else None
            BridgeProcess(settings.MQTT, folder).run()
        elif action == "access-list":
            self.stdout.write(access_list(), ending="")
        else:
            self.set_up(BrokerFolder(options["folder"]), **options)

    def set_up(self, folder: BrokerFolder, /, **options: Any) -> None:
        try:
            configuration = folder.set_up(options["host"], options["port"], options["bind"])
        except OSError as error:
            raise InputError(f"Cannot write to {folder.path}: {error.strerror}.") from None
        self.stdout.write(f"Start the broker with: mosquitto -c {configuration}")
        self.stdout.write(f"Set MQTT_URL, and GRIDTENDER_MQTT_FOLDER={folder.path}")
