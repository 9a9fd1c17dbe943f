from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.billing.models.details import Vat
from aggregator.billing.models.payment_run import Transfer
from aggregator.models import Dso
from aggregator.models.settlement import money_field
from feids.models import Customer, Portfolio
from feids.models.reach import reached_through


@reached_through(portfolio="portfolio", customer="customer", dso="dso")
class Document(models.Model):
    """A party's month, with VAT. PostgreSQL refuses any change but to how it was paid.

    Its amounts have the statement's sign: owed to the customer, or by the DSO.
    """

    class Kind(models.TextChoices):
        INVOICE = "invoice", _("Invoice")
        CREDIT_NOTE = "credit_note", _("Credit note")
        SELF_BILLED = "self_billed", _("Self-billed statement")
        SELF_BILLED_CREDIT = "self_billed_credit_note", _("Self-billed credit note")

    class State(models.TextChoices):
        OPEN = "open", _("Open")
        IN_RUN = "in_run", _("In a payment run")
        PAID = "paid", _("Paid")
        OFFSET = "offset", _("Nothing to pay")

    outlasts_erasure = True

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="documents")
    customer = models.ForeignKey(Customer, models.PROTECT, null=True, related_name="documents")
    dso = models.ForeignKey(Dso, models.PROTECT, null=True, related_name="documents")
    month = models.DateField(db_index=True)
    kind = models.CharField(max_length=30, choices=Kind)
    serial = models.PositiveIntegerField(help_text="Counts up by portfolio, kind and year.")
    number = models.CharField(max_length=40, unique=True)
    issued_on = models.DateField()
    due_on = models.DateField()
    kept_until = models.DateField(help_text="How long it outlasts its customer's erasure.")
    currency = models.CharField(max_length=3)
    net = money_field()
    vat = models.CharField(max_length=20, choices=Vat)
    vat_percent = models.DecimalField(max_digits=4, decimal_places=2, null=True)
    vat_amount = money_field()
    gross = money_field()
    cancels = models.OneToOneField("self", models.PROTECT, null=True, related_name="cancelled_by")
    entry_seq = models.BigIntegerField()

    transfer = models.ForeignKey(Transfer, models.PROTECT, null=True, related_name="documents")
    paid_on = models.DateField(null=True)
    is_offset = models.BooleanField(default=False, help_text="It is zero, or another undoes it.")

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return self.number

    def get_absolute_url(self) -> str:
        return reverse("document", args=[self.pk])

    @property
    def party(self) -> Customer | Dso:
        party = self.customer or self.dso
        assert party
        return party

    @property
    def state(self) -> State:
        if self.paid_on:
            return self.State.PAID
        if self.transfer_id:
            return self.State.IN_RUN
        return self.State.OFFSET if self.is_offset else self.State.OPEN


UNPAID = models.Q(transfer=None, paid_on=None, is_offset=False)


@reached_through(
    portfolio="document__portfolio", customer="document__customer", dso="document__dso"
)
class Paper(models.Model):
    """All that a document says, with its names and addresses. The ledger holds its digest.

    A worker prints it once, so that not even a new layout changes it.
    """

    outlasts_erasure = True

    document = models.OneToOneField(
        Document, models.PROTECT, primary_key=True, related_name="paper"
    )
    content = models.JSONField()
    pdf = models.BinaryField(null=True)

    def __str__(self) -> str:
        return str(self.document)
