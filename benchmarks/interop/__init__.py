"""Other people's clients against our servers, and the cost of an empty OpenADR 2.0b poll.

A peer passes if it completes a whole event over loopback, across a restart of the server.

The polls go to one web process, which checks each VEN's token and events in PostgreSQL; and to
openleadr's VTN, which holds its VENs in memory and checks no credential. The two take turns under
the same load generator, and each figure is the median of its rounds.
"""

from pathlib import Path
from statistics import median
from typing import Any

from benchmarks._targets import at_least
from benchmarks.interop import uftp_peer
from benchmarks.interop.openadr_peers import PEERS
from gridtender.runtime.scratch import scratch_installation
from timeseries import clock

VENS = 1000
ROUNDS = 5
ROUND_SECONDS = 3
TARGETS = {
    "peers_passed": at_least(3),
    "poll_ratio": at_least(0.25),
}


def run(data: Path) -> dict[str, Any]:
    with scratch_installation():
        from benchmarks._web_process import web_process
        from benchmarks.interop.openadr_event import whole_event

        with web_process() as web:
            faults = whole_event(web, [peer for peer in PEERS if peer.is_installed()])
            web.start(clock.Clock())
            polls = _compare_polls(web.url)
    print(*filter(None, faults.values()), sep="\n")
    passed = {module: not fault for module, fault in faults.items()}
    passed["shapeshifter_uftp"] = uftp_peer.passes()
    return {
        "peers_passed": sum(passed.values()),
        "peers_tried": len(passed),
        **{f"{module}_passed": verdict for module, verdict in passed.items()},
        **polls,
    }


def _compare_polls(our_url: str) -> dict[str, float]:
    from benchmarks.interop.polls import openleadr_vtn, polls_per_second, registered_fleet

    polls = registered_fleet(VENS)
    with openleadr_vtn() as their_url:
        rounds = [
            [polls_per_second(url, polls, ROUND_SECONDS) for url in (our_url, their_url)]
            for _ in range(1 + ROUNDS)
        ]
    # The first round warms both up.
    ours, theirs = map(median, zip(*rounds[1:], strict=True))
    return {
        "polls_per_second": round(ours),
        "openleadr_polls_per_second": round(theirs),
        "poll_ratio": round(ours / theirs, 3),
    }
