"""Which feeder each bus hangs on."""

from collections import defaultdict, deque

from grid.network import Network


def feeder_heads(network: Network) -> dict[int, int]:
    """For each supplied bus, the first bus past the first fork on its way from a source.

    The buses before that fork have the source itself.
    """
    neighbours = defaultdict(set)
    closed = [(b.from_bus, b.to_bus) for b in network.branches if b.from_closed and b.to_closed]
    for one, other in (*closed, *network.couplers):
        neighbours[one].add(other)
        neighbours[other].add(one)
    sources = [source.bus for source in network.sources if source.slack]
    heads, waiting = {bus: bus for bus in sources}, deque(sources)
    while waiting:
        bus = waiting.popleft()
        onward = sorted(neighbours[bus] - heads.keys())
        is_first_fork = len(onward) > 1 and heads[bus] in sources
        heads |= {each: each if is_first_fork else heads[bus] for each in onward}
        waiting.extend(onward)
    return heads
