import uuid

from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.billing.models.details import BankAccount
from aggregator.models.settlement import money_field
from feids.models import Customer, Portfolio
from feids.models.reach import reached_through
from timeseries import clock


@reached_through(portfolio="portfolio")
class PaymentRun(models.Model):
    """The transfers that go to the bank in one file."""

    class State(models.TextChoices):
        WAITING = "waiting", _("To be paid")
        PAID = "paid", _("Paid")
        CANCELLED = "cancelled", _("Cancelled")

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="payment_runs")
    message_id = models.UUIDField(default=uuid.uuid4, help_text="By which a bank spots a repeat.")
    made_at = models.DateTimeField(default=clock.now)
    pay_on = models.DateField()
    currency = models.CharField(max_length=3)
    is_sepa = models.BooleanField()
    total = money_field()
    state = models.CharField(max_length=20, choices=State, default=State.WAITING)
    paid_on = models.DateField(null=True)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return str(_("Payment run %d") % self.pk)

    def get_absolute_url(self) -> str:
        return reverse("payment-run", args=[self.pk])


@reached_through(portfolio="run__portfolio")
class Transfer(models.Model):
    run = models.ForeignKey(PaymentRun, models.PROTECT, related_name="transfers")
    customer = models.ForeignKey(Customer, models.PROTECT, related_name="transfers")
    amount = money_field()
    remittance = models.CharField(max_length=140, help_text="The numbers of its documents.")
    returned_on = models.DateField(null=True)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"GT-{self.run_id}-{self.pk}"

    def get_absolute_url(self) -> str:
        return reverse("payment-run", args=[self.run_id])


@reached_through(portfolio="transfer__run__portfolio")
class Payee(BankAccount):
    """The account as it was when the run was made. It is erased with its customer."""

    transfer = models.OneToOneField(
        Transfer, models.CASCADE, primary_key=True, related_name="payee"
    )

    def __str__(self) -> str:
        return self.masked_iban
