from aggregator.models.dso import CongestionPoint, Dso, DsoContract
from aggregator.models.event import DrTransaction, Event, StoredPlan
from aggregator.models.incident import Incident
from aggregator.models.peer import Peer
from aggregator.models.replan import Replan
from aggregator.models.settlement import Dispute, Review, Settlement, SettlementLine, Workings

__all__ = [
    "CongestionPoint",
    "Dispute",
    "DrTransaction",
    "Dso",
    "DsoContract",
    "Event",
    "Incident",
    "Peer",
    "Replan",
    "Review",
    "Settlement",
    "SettlementLine",
    "StoredPlan",
    "Workings",
]
