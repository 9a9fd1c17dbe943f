"""Paths through a tree. They only step and compare, and all of a payload's share one budget."""

import re
from dataclasses import dataclass

from feids.protocols.mappings.trees import Item
from timeseries.errors import InputError

MAX_STEPS = 12
MAX_VISITS = 1_000_000
_NAME = r"[^/\[\]=]+"
_STEP = re.compile(rf"({_NAME})(?:\[({_NAME})=([^\[\]]*)\])?(?:/(?!\Z)|\Z)")


@dataclass(frozen=True)
class Segment:
    name: str
    # Keeps the nodes that have a child named `having` whose text is `equal_to`.
    having: str | None
    equal_to: str | None


@dataclass(frozen=True)
class Path:
    written: str
    steps: tuple[Segment, ...]

    @classmethod
    def parse(cls, written: object) -> "Path":
        if not isinstance(written, str) or not 0 < len(written) <= 200:
            raise ValueError("Give a path of at most 200 characters")
        steps: list[Segment] = []
        position = int(written.startswith("/"))
        while position < len(written):
            if not (step := _STEP.match(written, position)) or len(steps) == MAX_STEPS:
                raise ValueError(
                    f"Give a path like meters/values[type=P], of at most {MAX_STEPS} steps"
                )
            steps.append(Segment(*step.groups()))
            position = step.end()
        return cls(written, tuple(steps))


class Walker:
    def __init__(self, root: Item) -> None:
        self._root, self._visits = root, 0

    def find(self, path: Path, start: Item) -> list[Item]:
        nodes = [self._root if path.written.startswith("/") else start]
        for step in path.steps:
            reached = (each for node in nodes for each in self._counted(_next_to(node, step.name)))
            nodes = [node for node in dict.fromkeys(reached) if self._fits(node, step)]
        return nodes

    def _fits(self, node: Item, step: Segment) -> bool:
        if step.having is None:
            return True
        return any(
            each.text == step.equal_to for each in self._counted(_next_to(node, step.having))
        )

    def _counted(self, nodes: list[Item]) -> list[Item]:
        self._visits += 1 + len(nodes)
        if self._visits > MAX_VISITS:
            raise InputError(f"The paths visit over {MAX_VISITS:,} parts. Send less at a time.")
        return nodes


def _next_to(node: Item, name: str) -> list[Item]:
    match name:
        case ".":
            return [node]
        case "..":
            return [node.parent] if node.parent else []
        case "#":
            return [Item("#", node, node.name)]
        case "*":
            return [c for key, same in node.children.items() if key[:1] != "@" for c in same]
        case _:
            return node.children.get(name, [])
