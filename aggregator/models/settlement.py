from decimal import Decimal

from django.db import models

from aggregator.models.event import DrTransaction, Event
from feids.access.rules import reached_through
from timeseries import clock


def money_field() -> models.DecimalField:
    return models.DecimalField(max_digits=14, decimal_places=2)


@reached_through(portfolio="event__portfolio", dso="event__dso")
class Settlement(models.Model):
    event = models.OneToOneField(Event, models.PROTECT, related_name="settlement")
    settled_at = models.DateTimeField(default=clock.now)
    currency = models.CharField(max_length=3)
    ordered_kwh = models.FloatField()
    delivered_kwh = models.FloatField()
    revenue = money_field()
    customer_payments = money_field()
    loading_after_percent = models.FloatField(null=True)

    def __str__(self) -> str:
        return f"Settlement of {self.event}"

    @property
    def margin(self) -> Decimal:
        return self.revenue - self.customer_payments


@reached_through(portfolio="settlement__event__portfolio", customer="transaction__site__customer")
class SettlementLine(models.Model):
    """What one site is paid; or, with no transaction, what the DSO pays."""

    settlement = models.ForeignKey(Settlement, models.PROTECT, related_name="lines")
    transaction = models.ForeignKey(DrTransaction, models.PROTECT, null=True, related_name="lines")
    ordered_kwh = models.FloatField()
    delivered_kwh = models.FloatField()
    deficiency_kwh = models.FloatField()
    payment = money_field()
    penalty = money_field()
    note = models.TextField(blank=True)

    def __str__(self) -> str:
        return f"Line {self.pk}"

    @property
    def amount(self) -> Decimal:
        return self.payment - self.penalty
