"""The kinds of alert, and their words. An alert stores only the facts that fill them in."""

from django.db import models
from django.utils.translation import gettext_lazy as _


class AlertKind(models.TextChoices):
    SHORTFALL = "shortfall", _("Expected shortfall")
    LEDGER = "ledger", _("Broken ledger")
    LATE = "late", _("Late work")
    DECISION = "decision", _("Decision waiting")
    REJECTED = "rejected", _("Rejected request")
    CONGESTION = "congestion", _("Forecast congestion")
    SILENCE = "silence", _("Silent gateways")
    MESSAGES = "messages", _("Failed messages")
    JOB = "job", _("Failed job")
    DISPUTES = "disputes", _("Open disputes")
    CONNECTIONS = "connections", _("Shared connection ids")
    EXPIRY = "expiry", _("Expiring credentials")


CRITICAL = (AlertKind.SHORTFALL, AlertKind.LEDGER, AlertKind.LATE, AlertKind.REJECTED)
MAILED_BY_DEFAULT = (*CRITICAL, AlertKind.DECISION, AlertKind.EXPIRY)

# Each kind's title and detail.
WORDS = {
    AlertKind.SHORTFALL: (
        _("Shortfall of %(power)s in %(event)s"),
        _(
            "Sites have failed or have less to give, and nothing could be found for up to "
            "%(power)s of the order. The search goes on until the event ends at %(end)s."
        ),
    ),
    AlertKind.LEDGER: (
        _("The ledger is not whole"),
        _(
            "%(fault)s No checkpoints are signed until a check passes. Keep a copy of the "
            "database and of the ledger's key folder before you change anything."
        ),
    ),
    AlertKind.LATE: (
        _("The platform is late with %(work)s"),
        _("Its workers have stopped, or cannot keep up. %(events)s"),
    ),
    AlertKind.EXPIRY: (
        _("%(what)s: valid until %(end)s"),
        _("What relies on it stops working then. Replace it, and revoke or remove the old one."),
    ),
    AlertKind.DECISION: (
        _("%(event)s needs a decision"),
        _("Decide on the plan before %(deadline)s, or it is rejected. %(why)s"),
    ),
    AlertKind.REJECTED: (_("%(event)s was rejected"), "%(reason)s"),
    AlertKind.CONGESTION: (
        _("Congestion ahead in %(network)s"),
        _("From %(start)s, first at %(place)s. The booked events do not clear it."),
    ),
    AlertKind.SILENCE: (
        _("Silent gateways: %(silent)s of %(gateways)s"),
        _("They have sent nothing for half an hour or more. After a day they are not planned."),
    ),
    AlertKind.MESSAGES: (
        _("Messages by %(channel)s are failing"),
        _("Not sent: %(count)s. The latest cause: %(error)s"),
    ),
    AlertKind.JOB: (_("Failed: %(job)s"), "%(report)s"),
    AlertKind.DISPUTES: (
        _("Disputes to answer: %(count)s"),
        _("The oldest was raised on %(since)s."),
    ),
    AlertKind.CONNECTIONS: (
        _("Connection ids that sites share: %(count)s"),
        _("Only one site of each connection is booked. Correct the id, or retire the other site."),
    ),
}
