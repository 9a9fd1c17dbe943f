from aggregator.models.dso import CongestionPoint, Dso, DsoContract
from aggregator.models.event import DrTransaction, Event, StoredPlan
from aggregator.models.incident import Incident
from aggregator.models.peer import Peer
from aggregator.models.replan import Replan
from aggregator.models.settlement import Settlement, SettlementLine

__all__ = [
    "CongestionPoint",
    "DrTransaction",
    "Dso",
    "DsoContract",
    "Event",
    "Incident",
    "Peer",
    "Replan",
    "Settlement",
    "SettlementLine",
    "StoredPlan",
]
