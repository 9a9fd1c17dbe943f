"""Emails about what an event has paid, once that is final, and again if the amount changes."""

from typing import Any

from django.conf import settings
from django.db.models import F, Max, Sum
from django.db.models.signals import post_save
from django.dispatch import receiver

from aggregator.models import Settlement, SettlementLine
from feids.consent.models import ToldAmount
from feids.models import Customer, Outgoing
from feids.outbox.email import send_email
from feids.outbox.queue import carries, post
from timeseries import clock
from timeseries.intervals import DAY

CHANNEL = "payment-email"
USEFUL_FOR = 7 * DAY


@receiver(post_save, sender=Settlement)
def _post_amounts(instance: Settlement, **_: Any) -> None:
    """A settlement is saved with its new totals whenever lines are posted to it."""
    if not (instance.is_final and settings.CAN_SEND_EMAIL):
        return
    lines = instance.lines.filter(customer__mail_wishes__payments_since__isnull=False)
    sums = lines.order_by().values("customer").annotate(total=Sum("amount"), last=Max("posted_at"))
    recent = sums.filter(last__gte=F("customer__mail_wishes__payments_since"))
    if amounts := dict(recent.values_list("customer", "total")):
        told = ToldAmount.objects.filter(event_id=instance.event_id, customer__among=amounts)
        known = dict(told.values_list("customer", "amount"))
        news = [
            {"settlement": instance.pk, "customer": k}
            for k in amounts
            if amounts[k] != known.get(k)
        ]
        post(instance.event.portfolio_id, CHANNEL, news, expires_at=clock.now() + USEFUL_FOR)


@carries(CHANNEL)
def _send_amount(message: Outgoing) -> None:
    wanting = Customer.objects.filter(mail_wishes__payments_since__isnull=False).exclude(email="")
    if not (customer := wanting.filter(pk=message.payload["customer"]).first()):
        return
    settlement = Settlement.objects.select_related("event").get(pk=message.payload["settlement"])
    lines = SettlementLine.objects.filter(settlement=settlement, customer=customer)
    sums = lines.aggregate(total=Sum("amount"), delivered_kwh=Sum("delivered_kwh"))
    key: dict[str, Any] = {"customer": customer, "event_id": settlement.event_id}
    told = ToldAmount.objects.filter(**key).first()
    if told and told.amount == sums["total"]:
        return
    context = {
        **sums,
        "told": told,
        "settlement": settlement,
        "portfolio": customer.portfolio,
        "zone": customer.portfolio.zone,
    }
    send_email(customer.email, "emails/payment.txt", context)
    ToldAmount.objects.update_or_create(**key, defaults={"amount": sums["total"]})
