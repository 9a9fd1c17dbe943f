import json
from argparse import ArgumentParser
from dataclasses import asdict
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand

from feids.communities.drawing import draw
from site_agent.community.scenario import FAILURE_ACT, Scenario, play
from timeseries.errors import InputError

MEANINGS = {
    "nodes": "how many homes",
    "degree": "how many neighbours each seeks",
    "loss": "the share of messages lost, such as 0.3",
    "cycles": "the length of the run",
    "cap_percent": "the lowest cap, against demand at the start; may be zero or negative",
    "fail_percent": "how many homes fail half-way",
    "seed": "for the random numbers",
}


class Command(BaseCommand):
    help = "Simulate homes that hold a power cap by gossip, and draw the result."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        for name, default in asdict(Scenario()).items():
            flag, meaning = f"--{name.replace('_', '-')}", f"{MEANINGS[name]} (default {default:g})"
            parser.add_argument(flag, type=type(default), default=default, help=meaning)
        parser.add_argument(
            "--out", type=Path, default=Path("community.html"), help="default community.html"
        )
        parser.add_argument("--json", action="store_true", help="print one JSON object")

    def handle(self, *args: Any, **options: Any) -> None:
        scenario, out = Scenario(**{name: options[name] for name in MEANINGS}), options["out"]
        try:
            # Find out before the run, and leave an earlier drawing whole until after it.
            out.open("a").close()
            figures, record = play(scenario)
            out.write_text(draw(scenario, record), encoding="utf-8")
        except OSError as error:
            raise InputError(f"Cannot write {out}: {error.strerror}.") from None
        report = asdict(scenario) | figures | {"drawing": str(out)}
        self.stdout.write(json.dumps(report) if options["json"] else as_text(report))


def as_text(report: dict[str, Any]) -> str:
    changes = [str(cycles or "not reached") for cycles in report["convergence_cycles"]]
    failure, held = changes.pop(FAILURE_ACT), report["within_cap_percent"]
    return "\n".join(
        [
            "Cycles until 90% of the simulated homes knew total demand within 1%:",
            f"  after the last one joined:  {report['settling_cycles'] or 'not reached'}",
            f"  after changes in demand:    {', '.join(changes)}",
            f"  after the failures:         {failure}",
            f"Cap within reach:             {report['reachable_percent']}% of its time",
            f"Cap held:                     {'never' if held is None else f'{held}% of that time'}",
            f"Neighbours, mean and most:    {report['mean_degree']}, {report['max_degree']}",
            f"Messages per home and cycle:  {report['messages_per_node_and_cycle']}",
            f"Drawn to {report['drawing']}",
        ]
    )
