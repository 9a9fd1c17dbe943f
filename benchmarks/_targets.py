"""What a benchmark's figures should reach, and which of them fall short."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Target:
    words: str
    is_met_by: Callable[[float], bool]


def at_least(low: float) -> Target:
    return Target(f"at least {low:g}", lambda figure: figure >= low)


def at_most(high: float) -> Target:
    return Target(f"at most {high:g}", lambda figure: figure <= high)


def below(high: float) -> Target:
    return Target(f"below {high:g}", lambda figure: figure < high)


def between(low: float, high: float) -> Target:
    return Target(f"from {low:g} to {high:g}", lambda figure: low <= figure <= high)


def missed(figures: Mapping[str, Any], targets: Mapping[str, Target]) -> list[str]:
    """A figure that a run failed to give falls short too, and the others are still reported."""
    return [
        key
        for key, target in targets.items()
        if figures.get(key) is None or not target.is_met_by(figures[key])
    ]


def verdict(figures: Mapping[str, Any], targets: Mapping[str, Target]) -> str:
    shortfalls = [
        f"Falls short: {key} is {figures.get(key, 'missing')}, and should be {targets[key].words}."
        for key in missed(figures, targets)
    ]
    if shortfalls:
        return "\n".join(shortfalls)
    return "Every target is met." if targets else "This benchmark has no targets."
