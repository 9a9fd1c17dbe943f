from argparse import ArgumentParser
from typing import Any

from feids.models import Portfolio
from gridtender.runtime.command import ServerCommand
from gridtender.runtime.processes import Crew
from gridtender.simulation import timeline
from gridtender.simulation.agents import AGENT_SITES, running_agents
from gridtender.simulation.credentials import Credentials, demo_credentials
from gridtender.simulation.headless import run_one_event
from gridtender.simulation.seeding import seed_demo
from gridtender.simulation.simulation import Simulation
from gridtender.simulation.world import POINT_NAME
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import iso

WELCOME = """The demo is at {url}. Ctrl-C stops it.
  Operator:  {operator[username]} / {operator[password]}
  Admin:     {admin[username]} / {admin[password]}
  Customer:  {customer[username]} / {customer[password]}
  DSO token: {dso_token} (congestion point {congestion_point})
  Sites run by site agents: {agents}
Its sites and its DSO are simulated, on a fast clock that now shows {now}."""


class Command(ServerCommand):
    help = "Serve a simulated portfolio until Ctrl-C, or run one event on it."

    def add_arguments(self, parser: ArgumentParser) -> None:
        super().add_arguments(parser)
        parser.add_argument("--headless", action="store_true", help="run one event and exit")
        parser.add_argument("--seed", type=int, default=0, help="for the noise and the failures")
        parser.add_argument(
            "--fail-share",
            type=float,
            default=0.0,
            help="with --headless: the share of dispatched sites that stop delivering",
        )

    def handle(self, *args: Any, **options: Any) -> None:
        if not 0 <= options["fail_share"] <= 1:
            raise InputError("--fail-share must be from 0 to 1.")
        if options["seed"] < 0:
            raise InputError("--seed must not be negative.")
        port = 0 if options["headless"] and options["port"] is None else options["port"]
        with self.prepared(options["host"], port, Crew()) as server:
            portfolio = Portfolio.objects.order_by("pk").first() or self.seed()
            installation = server.services.installation
            credentials = demo_credentials(portfolio, installation.path("credentials.json"))
            simulation = Simulation(
                server.url,
                credentials,
                portfolio.networks.earliest("pk").current_version().model,
                since=timeline.readings_end(portfolio),
                seed=options["seed"],
                without=() if options["headless"] else AGENT_SITES,
            )
            if free_from := timeline.dso_free_from(portfolio):
                simulation.dso.free_from = free_from
            self.progress("Starting the server, the workers and the scheduler ...")
            with timeline.fast_clock(timeline.resuming_moment(portfolio)), server.running():
                if options["headless"]:
                    self.progress("Running one event ...")
                    outcome = run_one_event(server, simulation, options["fail_share"])
                    text = "\n".join(f"{key}: {value}" for key, value in outcome.items())
                    self.announce(outcome, text, as_json=options["json"])
                    return
                agents = running_agents(server.url, credentials.gateway_tokens)
                with simulation.running(with_dso=True), agents:
                    self.welcome(server.url, credentials, as_json=options["json"])
                    server.watch()

    def seed(self) -> Portfolio:
        self.progress("Simulating a portfolio and its history ...")
        return seed_demo(timeline.first_moment())

    def welcome(self, url: str, credentials: Credentials, *, as_json: bool) -> None:
        facts = {
            "url": url,
            "now": iso(clock.now().replace(microsecond=0)),
            "clock_speed": clock.speed(),
            "congestion_point": POINT_NAME,
            "agent_sites": AGENT_SITES,
            "dso_token": credentials.dso_token,
            "operator": credentials.operator,
            "admin": credentials.admin,
            "customer": credentials.customer,
        }
        self.announce(
            facts, WELCOME.format(**facts, agents=", ".join(AGENT_SITES)), as_json=as_json
        )
