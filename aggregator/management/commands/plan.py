import json
import math
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management.base import BaseCommand

from aggregator.planning import CommonCauses, GridCase, Need, Plan, Policy, Problem, Reason, plan
from aggregator.planning.offers_file import read_offers
from grid.congestion import Breach, Limits, find_violations
from grid.powerflow import run_flow
from grid.readers import open_network
from grid.sensitivity import Jacobian
from timeseries.errors import InputError

LISTED_AT_MOST = 50


class Command(BaseCommand):
    help = "Choose the sites for one event from a file of offers."
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("offers", type=Path, help="a table with site, price, max_kwh and more")
        add("--minutes", type=float, required=True, help="the event's length")
        add("--energy-kwh", type=float, help="the volume; without it, clear every violation")
        add("--increase", action="store_true", help="the volumes raise consumption, or curtail")
        add("--grid", type=Path, metavar="NET", help="the network to check the plan on")
        add("--policy", choices=list(map(str, Policy)), default=Policy.BALANCED)
        add("--confidence", type=float, help="hold standby for this chance, such as 0.95")
        add("--exclude", action="append", default=[], metavar="SITE")
        add("--pin", action="append", default=[], metavar="SITE")
        add("--alternatives", type=int, default=0, metavar="N", help="rank up to 5 other plans")
        add("--dso-price", type=float, default=0.0, help="per kWh, for the expected margin")
        add("--dso-penalty", type=float, default=0.0, help="per kWh that is not delivered")
        add(
            "--correlation", type=float, metavar="R", help="of any two sites' failures; default 0.1"
        )
        add("--time-limit", type=float, default=60.0, metavar="SECONDS")
        for name, default in vars(Limits()).items():
            add(f"--{name.replace('_', '-')}", type=float, default=default)
        add("--encoding", help="of the offers file, such as cp1252")
        add("--decimal", choices=[".", ","], help="the offers file's decimal mark")
        add("--json", action="store_true", help="print one JSON object")

    def handle(self, *args: Any, **options: Any) -> None:
        report = summarise(plan(read_problem(options)))
        self.stdout.write(json.dumps(report) if options["json"] else as_text(report))


def read_problem(options: dict[str, Any]) -> Problem:
    hours, energy_kwh = options["minutes"] / 60, options["energy_kwh"]
    if not 0 < hours < math.inf:
        raise InputError("--minutes must be above 0.")
    if energy_kwh is None and not options["grid"]:
        raise InputError("Give --energy-kwh, or --grid to clear a network's violations.")
    if energy_kwh is not None and not 0 <= energy_kwh < math.inf:
        raise InputError("--energy-kwh is the size of the change, so it must be 0 or more.")
    grid, increase = None, options["increase"]
    if options["grid"]:
        network = open_network(options["grid"])
        limits = Limits(**{name: options[name] for name in vars(Limits())})
        grid = GridCase(network, network.loads(), limits)
        increase |= energy_kwh is None and calls_for_increase(grid)
    causes = CommonCauses()
    if options["correlation"] is not None:
        causes = CommonCauses(everyone=options["correlation"])
    return Problem(
        offers=read_offers(
            options["offers"],
            hours,
            with_buses=grid is not None,
            encoding=options["encoding"],
            decimal=options["decimal"],
        ),
        need=Need.clear(1, increase=increase)
        if energy_kwh is None
        else Need.change((1 if increase else -1) * energy_kwh / hours),
        interval_minutes=options["minutes"],
        grid=grid,
        policy=options["policy"],
        confidence=options["confidence"],
        dso_price_per_kwh=options["dso_price"],
        dso_penalty_per_kwh=options["dso_penalty"],
        causes=causes,
        alternatives=options["alternatives"],
        time_limit_s=options["time_limit"],
    ).revised(exclude=options["exclude"], pin=options["pin"])


def calls_for_increase(case: GridCase) -> bool:
    """Whether more consumption relieves the worst violation, as it does one that feed-in causes."""
    flow = run_flow(case.network, case.loads)
    if not (violations := find_violations(flow, case.limits)):
        return False
    worst = max(violations, key=lambda found: abs(found.value / found.limit - 1))
    if worst.kind is not Breach.OVERLOAD:
        return worst.kind is Breach.OVERVOLTAGE
    slopes = Jacobian(flow).limited([worst.element]).per_kw[0]
    return bool(slopes[abs(slopes).argmax()] < 0)


def summarise(result: Plan) -> dict[str, Any]:
    problem = result.problem

    def kwh(power_kw: Any) -> float:
        return round(float(abs(power_kw).sum()) * problem.hours, 7)

    def allocations(pairs: Any) -> list[dict[str, Any]]:
        return [{"site": site, "kwh": kwh(power_kw)} for site, power_kw in pairs]

    is_booked = result.chosen | result.standby_kw.any(axis=-1)
    verdicts = zip(problem.offers.site, result.reasons.tolist(), is_booked, strict=True)
    return {
        "status": result.status,
        "reason": result.reason,
        "allocations": allocations(result.allocations.items()),
        "standby": allocations(result.standby.items()),
        "increase": bool(problem.need.direction[0] > 0),
        "cost": round(result.cost, 9),
        "objective": round(result.objective, 9),
        "bound": round(result.bound, 9),
        "shortfall_kwh": kwh(result.shortfall_kw),
        "firm_kwh": kwh(result.firm_kw),
        "reserve_kwh": kwh(result.reserve_kw),
        "chance": round(result.chance, 6),
        "expected_margin": round(result.expected_margin, 6) if problem.dso_price_per_kwh else None,
        "grid_checked": result.grid_checked,
        "binding_limits": [f"{limit.kind} at {limit.element}" for limit in result.binding],
        "left_out": [
            {"site": site, "reason": Reason(code).label}
            for site, code, booked in verdicts
            if not booked
        ],
        "alternatives": [
            {
                "allocations": allocations(zip(other.sites, other.power_kw, strict=True)),
                "cost": round(other.cost, 9),
                "objective": round(other.objective, 9),
                "chance": round(other.chance, 6),
            }
            for other in result.alternatives
        ],
    }


def as_text(report: dict[str, Any]) -> str:
    def listed(title: str, rows: list[str]) -> list[str]:
        others = len(rows) - LISTED_AT_MOST
        rows = rows[:LISTED_AT_MOST] + [f"and {others:,} more; --json lists them"] * (others > 0)
        return ["", title, *(f"  {row}" for row in rows)] if rows else []

    lines = [
        report["reason"],
        "Cost {cost:,.3f}; objective {objective:,.4f}, bound {bound:,.4f}; "
        "{reserve_kwh:,.1f} kWh beyond the need.".format(**report),
    ]
    if report["expected_margin"] is not None:
        lines.append(f"Expected margin {report['expected_margin']:,.3f}.")
    alternatives = [
        f"objective {other['objective']:,.4f}, cost {other['cost']:,.3f}: "
        + ", ".join("{site} {kwh:.4g}".format(**row) for row in other["allocations"])
        for other in report["alternatives"]
    ]
    chosen = "Chosen, to consume more or feed in less" if report["increase"] else "Chosen"
    for title, key in ((chosen, "allocations"), ("On standby", "standby")):
        lines += listed(title, ["{site}: {kwh:,.2f} kWh".format(**row) for row in report[key]])
    lines += listed("Left out", ["{site}: {reason}".format(**row) for row in report["left_out"]])
    lines += listed("Binding limits", report["binding_limits"])
    return "\n".join(lines + listed("Alternatives", alternatives))
