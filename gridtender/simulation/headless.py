"""One event from request to ledger, with nobody watching."""

import time
from typing import Any

from blockchain.ledger import export
from blockchain.models import Entry
from blockchain.verifier import BrokenLedgerError, verify
from gridtender.runtime.processes import Supervisor
from gridtender.simulation.simulation import Simulation
from timeseries import clock
from timeseries.errors import InputError

PATIENCE_SECONDS = 300


def run_one_event(server: Supervisor, simulation: Simulation, fail_share: float) -> dict[str, Any]:
    with simulation.running(with_dso=False):
        time.sleep(max(0, (simulation.dso.free_from - clock.now()).total_seconds() / clock.speed()))
        request = simulation.dso.request_relief()
        request = _follow(server, simulation, request, until={"active", "ended", "settled"})
        simulation.fail_sites(request["id"], fail_share)
        request = _follow(server, simulation, request, until={"settled"})
    settlement = request["settlement"]
    entries = Entry.objects.filter(subjects__contains=[f"event:{request['id']}"])
    return {
        "status": request["status"],
        "requested_kwh": settlement["ordered_kwh"],
        "delivered_kwh": settlement["delivered_kwh"],
        "loading_before_percent": request["loading_before_percent"],
        "loading_after_percent": settlement["loading_after_percent"],
        "redispatches": entries.filter(kind="event.redispatched").count(),
        "ledger_valid": _is_ledger_whole(),
    }


def _follow(
    server: Supervisor, simulation: Simulation, request: dict[str, Any], until: set[str]
) -> dict[str, Any]:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while request["status"] not in until:
        if request["status"] in ("rejected", "cancelled") or time.monotonic() > deadline:
            raise InputError("The event stopped at {status}. {reason}".format(**request))
        time.sleep(0.5)
        server.restart_the_dead()
        answer = simulation.dso.api.get(f"congestion-requests/{request['id']}/")
        request = answer.raise_for_status().json()
    return request


def _is_ledger_whole() -> bool:
    try:
        verify(export())
    except BrokenLedgerError:
        return False
    return True
