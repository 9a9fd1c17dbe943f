import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand

from grid.congestion import Limits
from grid.powerflow import run_flow
from grid.readers import open_network
from grid.report import LISTED_AT_MOST, summarise, weak_buses


class Command(BaseCommand):
    help = "Run an AC power flow on a network file, and list its violations."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("network", type=Path, help="pandapower .json or .xlsx, or MATPOWER .m")
        parser.add_argument("--load-scale", type=float, default=1.0, metavar="FACTOR")
        parser.add_argument("--generation-scale", type=float, default=1.0, metavar="FACTOR")
        for name, default in vars(Limits()).items():
            parser.add_argument(f"--{name.replace('_', '-')}", type=float, default=default)
        parser.add_argument(
            "--sensitivities", action="store_true", help="add the weak buses, with dV/dP and dV/dQ"
        )
        parser.add_argument("--json", action="store_true", help="print one JSON object")

    def handle(self, *args: Any, **options: Any) -> None:
        limits = Limits(**{name: options[name] for name in vars(Limits())})
        network = open_network(options["network"])
        loads = network.loads().scaled(options["load_scale"], options["generation_scale"])
        flow = run_flow(network, loads)
        report = summarise(flow, limits)
        if options["sensitivities"]:
            report |= weak_buses(flow)
        self.stdout.write(json.dumps(report) if options["json"] else as_text(report))


def as_text(report: dict[str, Any]) -> str:
    loading, violations = report["max_loading_percent"], report["violations"]
    lines = [
        f"Lowest voltage:  {report['min_vm_pu']:.5f} pu at bus {report['min_vm_bus']}",
        f"Highest voltage: {report['max_vm_pu']:.5f} pu",
        "Highest loading: " + ("no branch has a rating" if loading is None else f"{loading:.1f}%"),
        f"Losses:          {report['losses_kw']:.2f} kW",
        f"Violations:      {len(violations)}",
    ]
    for violation in violations[:LISTED_AT_MOST]:
        relief_kw = violation["relief_kw"]
        advice = "" if relief_kw is None else f"; a change of {relief_kw:+.1f} kW clears it"
        lines.append(f"  {violation['message']}{advice}")
    if len(violations) > LISTED_AT_MOST:
        lines.append(f"  and {len(violations) - LISTED_AT_MOST} more; --json lists them all")
    if report.get("weak_buses"):
        lines.append(f"Weakest mode:    eigenvalue {report['smallest_eigenvalue']:.4g} Mvar/pu")
        lines += [
            "  bus {bus}: participation {participation:.3f}, {dv_dp_pu_per_kw:.2e} pu/kW, "
            "{dv_dq_pu_per_kvar:.2e} pu/kvar".format(**row)
            for row in report["weak_buses"]
        ]
    return "\n".join(lines + [f"Warning: {warning}" for warning in report["warnings"]])
