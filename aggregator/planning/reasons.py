"""Why a site was chosen, held on standby or left out."""

from enum import IntEnum


class Reason(IntEnum):
    """The numbers are stored, so they never change."""

    CHOSEN = 1
    PINNED = 2
    EXCLUDED = 3
    UNAVAILABLE = 4
    NO_BUS = 5
    NO_RELIEF = 6
    NOT_NEEDED = 7
    PRICE = 8
    RELIABILITY = 9
    OTHERS_TURN = 10
    PLACEMENT = 11
    POOR_FIT = 12
    GRID_LIMIT = 13
    STANDBY = 14
    MARGIN = 15
    PAUSED = 16
    NOTICE = 17
    CLOSED = 18
    HELD = 19
    RESTING = 20
    MONTH_FULL = 21
    OPTED_OUT = 22
    SILENT = 23
    NO_BASELINE = 24
    NO_LOAD = 25
    EMPTY_STORE = 26
    NO_LIVE_METER = 27
    BELOW_MINIMUM = 28
    OTHER_DIRECTION = 29
    TOO_DEAR = 30
    SECOND_RECORD = 31
    PROOF = 32
    CUSTOMER_PAUSED = 33
    CUSTOMER_HOURS = 34

    @property
    def label(self) -> str:
        return LABELS[self]


# The sites with these reasons could have served, so the event counts for their turns.
COULD_SERVE = {
    Reason.CHOSEN: "among the best offers under the policy",
    Reason.PINNED: "pinned by the operator",
    Reason.MARGIN: "dispatched beyond the order, because that is expected to pay",
    Reason.STANDBY: "the next best offer, to be called if a site fails",
    Reason.NOT_NEEDED: "the need is covered without it",
    Reason.PRICE: "dearer than the sites chosen",
    Reason.RELIABILITY: "less reliable than the sites chosen",
    Reason.PROOF: "its meter would prove less than those of the sites chosen",
    Reason.OTHERS_TURN: "it is other sites' turn",
    Reason.PLACEMENT: "gives less relief per kW than the sites chosen",
    Reason.POOR_FIT: "its volumes or hours fit the need less well than those chosen",
    Reason.GRID_LIMIT: "using it would break a grid limit",
}
LABELS = COULD_SERVE | {
    Reason.EXCLUDED: "excluded by the operator",
    Reason.UNAVAILABLE: "offers nothing during the event",
    Reason.NO_BUS: "not attached to a bus, so its effect on the grid is unknown",
    Reason.NO_RELIEF: "placed where it gives no relief",
    Reason.PAUSED: "paused",
    Reason.NOTICE: "owed more notice",
    Reason.CLOSED: "outside its contract's hours",
    Reason.CUSTOMER_PAUSED: "paused by its customer",
    Reason.CUSTOMER_HOURS: "outside the hours that its customer chose",
    Reason.HELD: "held by another event",
    Reason.RESTING: "resting around another event",
    Reason.MONTH_FULL: "at its limit of events for the month",
    Reason.OPTED_OUT: "opted out of this time",
    Reason.SILENT: "its gateway has been silent for a day",
    Reason.NO_BASELINE: "cannot be settled without a meter history or a nominated power",
    Reason.NO_LOAD: "not expected to have load to move at that time",
    Reason.EMPTY_STORE: "its storage is used up",
    Reason.NO_LIVE_METER: "its device runs only at times, and no live meter shows when",
    Reason.BELOW_MINIMUM: "expected to have less than its contract's minimum",
    Reason.OTHER_DIRECTION: "its contract offers no change in this direction",
    Reason.TOO_DEAR: "too dear to stand in without an operator",
    Reason.SECOND_RECORD: "another site has its connection id",
}
