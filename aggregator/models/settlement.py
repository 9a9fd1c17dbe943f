from decimal import Decimal

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import F
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.models.dso import Dso
from aggregator.models.event import Booking, Event, price_field
from feids.fields import ScheduleField
from feids.models import Customer
from feids.models.reach import reached_through
from timeseries import clock
from timeseries.schedule import Schedule

MAX_DISPUTE_CHARACTERS = 2000
# What a line comes to before it is rounded.
UNROUNDED = F("payment") + F("availability_fee") - F("penalty") + F("award_offset")


def money_field() -> models.DecimalField:
    return models.DecimalField(max_digits=14, decimal_places=2, default=Decimal(0))


def energy_field() -> models.DecimalField:
    return models.DecimalField(max_digits=16, decimal_places=6)


class Remark(models.TextChoices):
    """Why a line is not simply the order times its price."""

    OPTED_OUT = "opted_out", _("The site opted out beforehand, so nothing is owed either way.")
    INVITATION = "invitation", _("The invitation was not accepted, so no penalty applies.")
    STANDBY = "standby", _("The site was on standby, which earns its availability fee.")
    SENT_LATE = "sent_late", _("No penalty applies to the time before the setpoint could be had.")
    GAPS = "gaps", _("Time with no readings is neither paid nor penalised.")
    UNPROVEN = "unproven", _("Some sites' readings are missing; only proven delivery counts.")
    AWAITED = "awaited", _("No penalty applies for now to the sites whose readings are awaited.")
    WHOLE_INTERVALS = "whole_intervals", _("Delivery is judged on the meter's whole intervals.")
    POOLED = "pooled", _("The site is too small to prove its part, and shares its pool's result.")
    UNPROVABLE = "unprovable", _("The order lies within the baseline's error: it cannot be proven.")
    BY_CHANCE = "by_chance", _("The change lies within the baseline's error: it cannot be proven.")
    FORGIVEN = "forgiven", _("The shortfall is not penalised as far as the baseline's error goes.")
    NETTED_MONTH = "netted_month", _("Delivery is netted with the month's other events.")
    NEVER_OWES = "never_owes", _("The month's penalties go no further than its earnings.")
    BY_ADJUSTMENT = "by_adjustment", _("Much of the delivery rests on the load before the event.")
    # The rest are the caveats of a baseline.
    NO_BASELINE = "no_baseline", _("There are too few readings for a baseline, so nothing is paid.")
    OTHER_METHOD = "other_method", _("The agreed baseline lacks its inputs, so another stands in.")
    FEW_DAYS = "few_days", _("The baseline rests on fewer days than its method asks for.")
    NOT_ADJUSTED = "not_adjusted", _("The baseline could not be adjusted to the hours before.")
    INFLATED = "inflated", _("The load before the event was far above the usual.")
    DEFLATED = "deflated", _("The load before the event was far below the usual.")


# Of a site's remarks, these are repeated on the buyer's line.
SUSPICIOUS = (Remark.INFLATED, Remark.DEFLATED, Remark.BY_ADJUSTMENT)


@reached_through(portfolio="event__portfolio", dso="event__dso")
class Settlement(models.Model):
    """An event's totals as they now stand: the sums of its lines."""

    event = models.OneToOneField(Event, models.PROTECT, related_name="settlement")
    settled_at = models.DateTimeField(default=clock.now)
    is_final = models.BooleanField(default=False, help_text="False while readings are awaited.")
    currency = models.CharField(max_length=3)
    ordered_kwh = models.FloatField(default=0)
    delivered_kwh = models.FloatField(default=0)
    revenue = money_field()
    customer_payments = money_field()
    loading_after_percent = models.FloatField(null=True)

    def __str__(self) -> str:
        return f"Settlement of {self.event}"

    @property
    def margin(self) -> Decimal:
        return self.revenue - self.customer_payments

    @property
    def buyer_lines(self) -> "models.QuerySet[SettlementLine]":
        return self.lines.filter(booking=None)

    @property
    def suspicious_sites(self) -> int:
        marked = self.lines.filter(remarks__overlap=SUSPICIOUS).exclude(booking=None)
        return marked.values("booking").distinct().count()


@reached_through(portfolio="settlement__event__portfolio", customer="customer", dso="dso")
class SettlementLine(models.Model):
    """What one site is paid; or, with no booking, what the buyer pays.

    A line is never changed. A later one holds the differences.
    """

    class Kind(models.TextChoices):
        SETTLEMENT = "settlement", _("Settlement")
        CORRECTION = "correction", _("Late or corrected readings")
        DISPUTE = "dispute", _("Upheld dispute")

    settlement = models.ForeignKey(Settlement, models.PROTECT, related_name="lines")
    booking = models.ForeignKey(
        Booking, models.PROTECT, null=True, related_name="lines", db_column="transaction_id"
    )
    # Whose statement it is on. The buyer's line of a market sale is on nobody's.
    customer = models.ForeignKey(Customer, models.PROTECT, null=True, related_name="lines")
    dso = models.ForeignKey(Dso, models.PROTECT, null=True, related_name="lines")
    kind = models.CharField(max_length=20, choices=Kind, default=Kind.SETTLEMENT)
    posted_at = models.DateTimeField(default=clock.now)
    month = models.DateField(db_index=True, help_text="The first day of its statement's month.")
    entry_seq = models.BigIntegerField(db_index=True, help_text="Its entry in the ledger.")

    ordered_kwh = energy_field()
    delivered_kwh = energy_field()
    deficiency_kwh = energy_field()
    payment = price_field()
    availability_fee = price_field()
    penalty = price_field()
    award_offset = models.DecimalField(
        max_digits=18,
        decimal_places=8,
        default=Decimal(0),
        help_text="Cancels the part of a correction that an award has settled already.",
    )
    amount = money_field()
    settles_at = models.DecimalField(
        max_digits=18,
        decimal_places=8,
        null=True,
        help_text="On an award: the amount at which it settles its party's part in the event.",
    )
    baseline_error_kwh = models.FloatField(null=True, help_text="Null if it is not known.")
    proven_change = ScheduleField(default=Schedule, help_text="Outlives a customer's readings.")
    remarks = ArrayField(models.CharField(max_length=20, choices=Remark), default=list)

    class Meta:
        ordering = ["entry_seq"]

    def __str__(self) -> str:
        return f"Line {self.entry_seq}"

    def get_absolute_url(self) -> str:
        return reverse("statement-line", args=[self.pk])

    @property
    def rounding(self) -> Decimal:
        unrounded = self.payment + self.availability_fee - self.penalty + self.award_offset
        return self.amount - unrounded

    @property
    def is_adjustment(self) -> bool:
        """Its event's own month was closed by the time that it was posted."""
        return self.month > self.settlement.event.month

    @property
    def note(self) -> str:
        return " ".join(str(Remark(remark).label) for remark in self.remarks)


reached_through_line = reached_through(
    portfolio="line__settlement__event__portfolio", customer="line__customer", dso="line__dso"
)


@reached_through_line
class Workings(models.Model):
    """The readings, baseline and terms behind a line. The ledger holds the document's digest."""

    line = models.OneToOneField(
        SettlementLine, models.CASCADE, primary_key=True, related_name="workings"
    )
    document = models.JSONField()

    class Meta:
        verbose_name_plural = "workings"

    def __str__(self) -> str:
        return f"Workings of {self.line}"


@reached_through(portfolio="settlement__event__portfolio")
class Tally(models.Model):
    """What an event adds to a party's month, where its terms reach over the month.

    The lines cannot stand in for it, as they hold only what is left after clipping.
    """

    settlement = models.ForeignKey(Settlement, models.CASCADE, related_name="tallies")
    booking = models.ForeignKey(Booking, models.CASCADE, null=True, related_name="tallies")
    document = models.JSONField()

    class Meta:
        verbose_name_plural = "tallies"

    def __str__(self) -> str:
        return f"Tally in {self.settlement}"


@reached_through_line
class Dispute(models.Model):
    class Status(models.TextChoices):
        OPEN = "open", _("Open")
        UPHELD = "upheld", _("Upheld")
        REJECTED = "rejected", _("Rejected")

    line = models.ForeignKey(SettlementLine, models.CASCADE, related_name="disputes")
    raised_at = models.DateTimeField(default=clock.now)
    reason = models.TextField(max_length=MAX_DISPUTE_CHARACTERS)
    status = models.CharField(max_length=20, choices=Status, default=Status.OPEN)
    decided_at = models.DateTimeField(null=True)
    answer = models.TextField(max_length=MAX_DISPUTE_CHARACTERS, blank=True)
    adjustment = models.OneToOneField(
        SettlementLine, models.CASCADE, null=True, related_name="awarded_in"
    )

    class Meta:
        ordering = ["-raised_at"]
        constraints = [
            models.UniqueConstraint(
                fields=["line"], condition=models.Q(status="open"), name="one_open_dispute"
            )
        ]

    def __str__(self) -> str:
        return f"Dispute of {self.line}"

    def get_absolute_url(self) -> str:
        return self.line.get_absolute_url()


@reached_through(portfolio="event__portfolio")
class Review(models.Model):
    """Readings that bear on a past event have changed.

    A row of its own, so that storing readings never waits for a settlement, nor is missed by one.
    """

    event = models.ForeignKey(Event, models.CASCADE, related_name="reviews")

    def __str__(self) -> str:
        return f"Review of {self.event_id}"
