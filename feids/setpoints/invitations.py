"""An implicit customer has no gateway that obeys, so each of their setpoints is an invitation."""

from collections.abc import Sequence

from django.conf import settings

from feids.models import Outgoing, Setpoint, Site
from feids.outbox.email import send_email
from feids.outbox.queue import carries, post

CHANNEL = "invitation"


def invite(setpoints: Sequence[Setpoint]) -> None:
    """Tell these setpoints' implicit customers of them as they now stand."""
    if not (setpoints and settings.CAN_SEND_EMAIL):
        return
    sites = Site.objects.filter(pk__in={setpoint.site_id for setpoint in setpoints})
    invited = sites.filter(control=Site.Control.IMPLICIT).exclude(customer__email="")
    portfolio_of = dict(invited.values_list("pk", "portfolio"))
    for setpoint in setpoints:
        if portfolio_id := portfolio_of.get(setpoint.site_id):
            payload = {"setpoint": str(setpoint.pk), "modification": setpoint.modification}
            post(portfolio_id, CHANNEL, [payload], expires_at=setpoint.end)


@carries(CHANNEL)
def _send_invitation(message: Outgoing) -> None:
    rows = Setpoint.objects.select_related("site__customer", "site__portfolio")
    # If it has changed since, a later message tells of that.
    current = rows.filter(modification=message.payload["modification"])
    setpoint = current.filter(pk=message.payload["setpoint"]).first()
    if setpoint and (address := setpoint.site.customer.email):
        portfolio = setpoint.site.portfolio
        context = {
            "setpoint": setpoint,
            "steps": [
                {"span": span, "power_kw": abs(kw), "is_less": kw < 0}
                for span, kw in setpoint.change.merged()
                if kw
            ],
            "portfolio": portfolio,
            "zone": portfolio.zone,
        }
        send_email(address, "emails/invitation.txt", context)
