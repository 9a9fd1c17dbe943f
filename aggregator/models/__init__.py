from aggregator.models.amendment import Amendment
from aggregator.models.closed_month import ClosedMonth
from aggregator.models.dso import CongestionPoint, Dso, DsoContract
from aggregator.models.event import Booking, Event, StoredPlan
from aggregator.models.failures import FailureRecord
from aggregator.models.incident import Incident
from aggregator.models.peer import Peer
from aggregator.models.replan import Replan
from aggregator.models.settlement import (
    Dispute,
    Review,
    Settlement,
    SettlementLine,
    Tally,
    Workings,
)

__all__ = [
    "Amendment",
    "Booking",
    "ClosedMonth",
    "CongestionPoint",
    "Dispute",
    "Dso",
    "DsoContract",
    "Event",
    "FailureRecord",
    "Incident",
    "Peer",
    "Replan",
    "Review",
    "Settlement",
    "SettlementLine",
    "StoredPlan",
    "Tally",
    "Workings",
]
