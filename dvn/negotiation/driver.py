"""Runs a test case in the paper's JSON notation.

docs/reference/formats/negotiation.md describes the format.
"""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dvn.negotiation.agent import Agent, Constraints
from dvn.negotiation.messages import MAX_POWER_W, MAX_TTL, Type, Window
from dvn.negotiation.messaging import DEFAULT_TTL
from dvn.negotiation.testbed import Balance, Testbed
from timeseries.errors import InputError

CASES = Path(__file__).with_name("cases")
MAX_BYTES = 1_000_000
MAX_AGENTS = 200
MAX_PATTERNS = 50
START = 1_000_000_000
ANSWER_UNTIL = START + 200
WINDOW = Window(START + 600, START + 4200)
# The values of these fields are labels, which stand for the same real id wherever they recur.
LABELLED = ("ID", "replyTo")

Pattern = dict[str, Any]


def read_case(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(f"{path.name} is larger than {MAX_BYTES:,} bytes.")
        return json.loads(content)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not JSON: {error}") from None


def run_case(case: dict[str, Any]) -> list[str]:
    """Returns what the final states lack, which is nothing if the case passes."""
    try:
        return _run(case)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"The case lacks {error}, or names it without defining it.") from None
    except (AttributeError, IndexError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"The case is not in the notation: {error}.") from None


def _run(case: dict[str, Any]) -> list[str]:
    if len(case["agents"]) > MAX_AGENTS:
        raise InputError(f"A case may have {MAX_AGENTS} agents at most.")
    links: dict[str, list[str]] = {name: [] for name in case["agents"]}
    for one, other in case["connections"]:
        links[one].append(other)
        links[other].append(one)
    hosts, agents = {}, []
    for name, neighbours in links.items():
        hosts[name], constraints = _set_up(case["initialStates"].get(name, {}))
        agents.append(Agent(name, neighbours, hosts[name], hosts[name].state, constraints))
    for agent in agents:
        agent.signal(Type.ECHO_REQUEST, START)
        agent.demand(WINDOW, ANSWER_UNTIL, START)
    testbed = Testbed(agents, START)
    testbed.run()

    faults, labels = [], dict[str, str]()
    for name, final in case["finalStates"].items():
        net_w, received = hosts[name].net_w, [each.to_json() for each in testbed.received[name]]
        wanted, banned = (_patterns(case, final, key) for key in ("messagingModule", "notReceived"))
        for pattern in wanted:
            fits = [
                found for each in received if (found := _fit(pattern, each, labels)) is not None
            ]
            if fits:
                labels = fits[0]
            else:
                faults.append(f"{name} did not receive {json.dumps(pattern)}.")
        faults += [
            f"{name} received {json.dumps(pattern)}."
            for pattern in banned
            if any(_fit(pattern, each, labels) is not None for each in received)
        ]
        for module, actual_w in (("forecast", hosts[name].forecast_w), ("demandSupply", net_w)):
            if (wanted_w := _watts(final.get(f"{module}Module"))) not in (None, actual_w):
                faults.append(f"{name}'s {module}Module ends at {actual_w} W, not {wanted_w} W.")
    return faults


def _set_up(initial: dict[str, Any]) -> tuple[Balance, Constraints]:
    # The paper's own example spells it without the first r.
    listed = initial.get("constraintsModule") or initial.get("constaintsModule") or []
    rules = {key: value for rule in listed for key, value in rule.items()}
    constraints = Constraints(
        max_cost=float(rules.get("maxCost", math.inf)),
        max_power_w=min(int(rules.get("maxPower", MAX_POWER_W)), MAX_POWER_W),
        ttl=min(max(int(rules.get("TTL", DEFAULT_TTL)), 1), MAX_TTL),
    )
    forecast_w = _watts(initial.get("forecastModule")) or _watts(initial.get("demandSupplyModule"))
    return Balance(forecast_w or 0, float(rules.get("cost", 0))), constraints


def _watts(module: Sequence[Any] | str | None) -> int | None:
    """Its last [time, watts] pair or bare figure. A text such as "Fx" means any value."""
    if not module or isinstance(module, str):
        return None
    return int(module[-1][1] if isinstance(module[-1], list) else module[-1])


def _patterns(case: dict[str, Any], final: dict[str, Any], key: str) -> list[Pattern]:
    listed = final.get(key, [])
    if isinstance(listed, str):
        return []
    if len(listed) > MAX_PATTERNS:
        raise InputError(f"{key} may list {MAX_PATTERNS} messages at most.")
    return [case["messages"][each] if isinstance(each, str) else each for each in listed]


def _fit(pattern: Pattern, message: Pattern, labels: dict[str, str]) -> dict[str, str] | None:
    """The labels with any new ones, if the message has all that the pattern has."""
    labels = dict(labels)
    for key, value in pattern.items():
        if key not in message:
            return None
        if (labels.setdefault(value, message[key]) if key in LABELLED else value) != message[key]:
            return None
    return labels
