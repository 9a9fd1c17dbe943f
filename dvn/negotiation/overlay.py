"""Who talks to whom inside one installation."""

from collections.abc import Iterable, Sequence

# Each node is linked to this many on either side of it, so a group of seven is a full mesh.
REACH = 3


def overlay(sections: Iterable[Sequence[str]]) -> dict[str, list[str]]:
    """Links within each section, and between the sections' first nodes.

    A node's own section is thus the fewest hops away, and so is asked first.
    """
    groups = [section for section in sections if section]
    links: dict[str, set[str]] = {name: set() for group in groups for name in group}
    for ring in [*groups, [group[0] for group in groups]]:
        for index, name in enumerate(ring):
            links[name] |= {ring[(index + step) % len(ring)] for step in range(-REACH, REACH + 1)}
    return {name: sorted(others - {name}) for name, others in links.items()}
