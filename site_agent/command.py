"""`gridtender agent SITE.toml`."""

import argparse
import logging
import os
import threading
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from urllib.parse import quote

from site_agent.assembly import operating
from site_agent.config import Config, read_config
from site_agent.credentials import enrol
from site_agent.links.rest import api_client
from timeseries import clock
from timeseries.errors import InputError


def main(arguments: Sequence[str], state_root: Path) -> None:
    options = parser().parse_args(arguments)
    if options.measurements and not options.fit:
        raise InputError("--measurements goes with --fit.")
    config = read_config(options.file)
    folder = _state_folder(config, state_root)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("httpx").setLevel(logging.WARNING)
    fast = config.clock and clock.Clock.starting_at(config.clock.start, config.clock.speed)
    with clock.using(fast) if fast else nullcontext():
        if options.enrol is not None:
            _enrol(config, folder, options.enrol)
        elif options.fit is not None:
            # SciPy is loaded for this alone, and stays out of the running agent.
            from site_agent.calibration import calibrate

            print(calibrate(config, folder, options.fit, options.measurements))
        else:
            with suppress(KeyboardInterrupt), operating(config, folder):
                logging.info(
                    "The agent of %s is running. Its state is in %s.", config.site.id, folder
                )
                threading.Event().wait()


def parser() -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(
        prog="gridtender agent", description="Plan, offer and deliver a site's flexibility."
    )
    options.add_argument("file", type=Path, metavar="SITE.toml")
    instead = options.add_mutually_exclusive_group()
    instead.add_argument("--enrol", metavar="CODE", help="get credentials from the platform")
    instead.add_argument("--fit", metavar="ASSET", help="fit a heating twin to the site's history")
    options.add_argument(
        "--measurements", type=Path, metavar="CSV", help="fit to this file instead"
    )
    return options


def _state_folder(config: Config, state_root: Path) -> Path:
    name = quote(config.site.id, safe="").replace(".", "%2E")
    folder = config.site.state_folder or state_root / name
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"site.state_folder: Cannot create {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"site.state_folder: Cannot write to {folder}.")
    return folder


def _enrol(config: Config, folder: Path, code: str) -> None:
    if not config.platform:
        raise InputError("platform.url: This key is needed to enrol.")
    with api_client(config.platform) as api:
        enrolment = enrol(api, code, folder)
    print(f"Enrolled as the gateway of {enrolment.site}. The credentials are in {folder}.")
