import uuid
from datetime import date
from decimal import Decimal
from functools import cached_property

from django.contrib.postgres.constraints import ExclusionConstraint
from django.contrib.postgres.fields import ArrayField, DateTimeRangeField, RangeOperators
from django.db import models
from django.db.models import Func, Q
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from aggregator.models.dso import CongestionPoint, Dso, DsoContract
from aggregator.models.terms import SiteTermsField, buyer_terms
from aggregator.planning import Plan
from dvn.models import VirtualNode
from feids.fields import ScheduleField
from feids.models import Portfolio, Site, SiteContract
from feids.models.asset_meter import meter_id_of
from feids.models.contract import same
from feids.models.portfolio import reached_through_site
from feids.models.reach import reached_through
from grid.models import Network, NetworkVersion
from grid.network import Element
from timeseries import clock
from timeseries.intervals import Interval
from timeseries.schedule import Schedule


def price_field() -> models.DecimalField:
    """Unrounded money: a price per kWh, or a sum that is not yet on a statement line."""
    return models.DecimalField(max_digits=18, decimal_places=8)


@reached_through(portfolio="portfolio", dso="dso")
class Event(models.Model):
    """A request for flexibility, and all that follows from it. `lifecycle` moves it along."""

    class Status(models.TextChoices):
        RECEIVED = "received", _("Received")
        REJECTED = "rejected", _("Rejected")
        AWAITING_APPROVAL = "awaiting_approval", _("Awaiting approval")
        OFFERED = "offered", _("Offered")
        SCHEDULED = "scheduled", _("Scheduled")
        ACTIVE = "active", _("Active")
        ENDED = "ended", _("Ended")
        SETTLED = "settled", _("Settled")
        CANCELLED = "cancelled", _("Cancelled")

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="events")
    network = models.ForeignKey(Network, models.PROTECT, null=True, related_name="events")
    # A DSO's request has the next three; a market sale has a price instead.
    dso = models.ForeignKey(
        Dso, models.PROTECT, null=True, related_name="events", verbose_name="DSO"
    )
    contract = models.ForeignKey(DsoContract, models.PROTECT, null=True, related_name="events")
    point = models.ForeignKey(CongestionPoint, models.PROTECT, null=True, related_name="events")
    sale_price_per_mwh = models.DecimalField(max_digits=10, decimal_places=2, null=True)
    reference = models.CharField(max_length=100)
    received_at = models.DateTimeField(default=clock.now)

    # What is asked. An amendment replaces it, and counts up the revision.
    start = models.DateTimeField()
    end = models.DateTimeField()
    requested = ScheduleField(help_text="A change, or with `is_limit` a limit on the flow.")
    is_limit = models.BooleanField(default=False)
    offer_until = models.DateTimeField(
        null=True, help_text="Set while the buyer has asked for an offer, and not yet ordered it."
    )
    is_per_interval = models.BooleanField(
        default=False, help_text="Its protocol settles each interval, whatever the contract says."
    )
    revision = models.PositiveIntegerField(default=0)
    first_request = models.JSONField(help_text="Kept so that a late repeat of it is harmless.")

    status = models.CharField(max_length=20, choices=Status, default=Status.RECEIVED)
    reason = models.TextField(blank=True)
    due_at = models.DateTimeField(null=True, help_text="When the next step is to be taken.")
    check_at = models.DateTimeField(null=True, help_text="When its plan is next checked again.")
    watched_at = models.DateTimeField(
        null=True, help_text="Its last round of monitoring, or else its dispatch."
    )
    cancelled_at = models.DateTimeField(null=True)

    # What planning fixed.
    excluded_sites = ArrayField(models.BigIntegerField(), default=list, help_text="By an operator.")
    plan = models.ForeignKey("StoredPlan", models.PROTECT, null=True, related_name="+")
    offered_kw = models.FloatField(null=True)
    ordered = ScheduleField(default=Schedule, help_text="The change that we are bound to.")
    prices_per_kwh = ArrayField(price_field(), default=list)
    penalty_share = models.DecimalField(max_digits=7, decimal_places=6, default=Decimal(0))
    fixed_terms = models.JSONField(default=dict, help_text="The rest of the buyer's terms.")

    expected_shortfall = ScheduleField(
        default=Schedule, help_text="The part of the order that nothing could be found for."
    )

    class Meta:
        ordering = ["-start", "-received_at"]
        constraints = [
            models.UniqueConstraint(fields=["dso", "reference"], name="event_reference"),
            models.CheckConstraint(condition=Q(start__lt=models.F("end")), name="event_window"),
        ]
        indexes = [
            models.Index(fields=["due_at"], condition=Q(due_at__isnull=False), name="event_due"),
            models.Index(
                fields=["check_at"], condition=Q(status="scheduled"), name="event_check_due"
            ),
            models.Index(fields=["portfolio", "start"], name="event_portfolio_start"),
        ]

    def __str__(self) -> str:
        return self.reference

    def get_absolute_url(self) -> str:
        return reverse("event", args=[self.pk])

    @property
    def is_sale(self) -> bool:
        return self.dso_id is None

    @cached_property
    def terms(self) -> DsoContract:
        """The DSO's contract; or for a sale, its like at the sale's price."""
        if self.contract:
            return self.contract
        terms = DsoContract.strictest_on(self.network, self.start.date())
        terms.needs_approval, terms.price_tiers = True, {"0": str(self.sale_price_per_mwh)}
        return terms

    def fix_terms(self) -> None:
        currency = self.portfolio.currency
        self.fixed_terms = buyer_terms(self.terms, currency, is_per_interval=self.is_per_interval)

    @property
    def element(self) -> Element | None:
        return self.point.element if self.point else None

    @property
    def window(self) -> Interval:
        return Interval(self.start, self.end)

    @property
    def month(self) -> date:
        """The first day of the month of delivery: that in which it begins."""
        return self.start.astimezone(self.portfolio.zone).date().replace(day=1)

    @property
    def owed(self) -> Schedule:
        """The order, up to the moment of any cancellation."""
        return self.ordered.until(self.cancelled_at or self.end)

    @property
    def subject(self) -> str:
        return f"event:{self.pk}"


@reached_through(portfolio="event__portfolio")
class StoredPlan(models.Model):
    """A plan with everything that it was made from, so that it can be explained and replayed."""

    event = models.ForeignKey(Event, models.CASCADE, related_name="plans")
    made_at = models.DateTimeField(default=clock.now)
    network_version = models.ForeignKey(NetworkVersion, models.PROTECT, null=True)
    starts = ArrayField(models.DateTimeField(), default=list, help_text="Of the plan's intervals.")
    document = models.JSONField()
    alternatives = models.JSONField(null=True, help_text="Null until somebody asks for them.")
    summary = models.JSONField(help_text="The headline figures, which pages read on their own.")
    held_by = models.JSONField(default=dict, help_text="By site, the event that kept it out.")

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return f"Plan {self.pk}"

    def load(self) -> Plan:
        return Plan.from_json(self.document)

    @property
    def loses_money(self) -> bool:
        return self.summary["status"] == "planned" and round(self.summary["expected_margin"], 2) < 0

    def loses_more_than(self, seen: "StoredPlan | None") -> bool:
        """Than a plan that was accepted, give or take a tenth."""
        accepted = min(seen.summary["expected_margin"], 0) if seen else 0
        return self.loses_money and self.summary["expected_margin"] < 1.1 * accepted


@reached_through_site
class Booking(models.Model):
    """One site's booking in an event, at terms that are fixed when it is made.

    Its id is also its setpoint's. A trigger refuses any change to its terms after issue, and any
    step but reserved, issued, active, and then completed or failed; or cancelled on the way.
    A site on standby has no change and no setpoint until it is called; else it ends as released.
    """

    class State(models.TextChoices):
        RESERVED = "reserved", _("Reserved")
        STANDBY = "standby", _("On standby")
        ISSUED = "issued", _("Issued")
        ACTIVE = "active", _("Active")
        COMPLETED = "completed", _("Completed")
        FAILED = "failed", _("Failed")
        RELEASED = "released", _("Not called")
        CANCELLED = "cancelled", _("Cancelled")

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    event = models.ForeignKey(Event, models.PROTECT, related_name="bookings")
    site = models.ForeignKey(Site, models.PROTECT, related_name="bookings")
    contract = models.ForeignKey(SiteContract, models.PROTECT, related_name="bookings")
    node = models.ForeignKey(VirtualNode, models.PROTECT, related_name="bookings")
    state = models.CharField(max_length=20, choices=State, default=State.RESERVED)
    start = models.DateTimeField()
    end = models.DateTimeField(help_text="A cancellation brings this forward, to free the site.")
    change = ScheduleField()
    standby = ScheduleField(default=Schedule, help_text="What it is held ready for.")
    is_pooled = models.BooleanField(default=False, help_text="It is called only if it is drawing.")
    declined = DateTimeRangeField(null=True, help_text="The standby that its customer said no to.")
    generator_share = models.FloatField(null=True, help_text="Of its change. Null if unknown.")
    battery_share = models.FloatField(default=0)
    rebound_share = models.FloatField(default=0)
    rebound_minutes = models.PositiveIntegerField(default=60)
    rebound = ScheduleField(default=Schedule, help_text="The catching up that the plan expects.")
    rebound_not_before = models.DateTimeField()
    price_per_kwh = price_field()
    penalty_per_kwh = price_field()
    reward = price_field()
    terms = SiteTermsField(default=dict)
    baseline = ScheduleField(default=Schedule, help_text="Empty until the event starts.")
    baseline_basis = models.JSONField(default=dict)

    class Meta:
        db_table = "aggregator_drtransaction"
        ordering = ["start", "site_id"]
        constraints = [
            ExclusionConstraint(
                name="site_booked_once",
                expressions=[
                    same("site"),
                    (
                        Func(
                            "start", "end", function="tstzrange", output_field=DateTimeRangeField()
                        ),
                        RangeOperators.OVERLAPS,
                    ),
                ],
            )
        ]

    def __str__(self) -> str:
        return f"{self.site} in {self.event}"

    @property
    def settled_on_id(self) -> int | None:
        """The asset whose meter counts, in place of the site's."""
        return self.terms.get("settled_on")

    @property
    def meter_id(self) -> int:
        return meter_id_of(self.site_id, self.settled_on_id)

    @property
    def owed(self) -> Schedule:
        return self.change.until(self.end)

    @property
    def held(self) -> Schedule:
        """The standby, up to the moment of any cancellation."""
        is_cut_short = self.state == self.State.CANCELLED and not self.change
        return self.standby.until(
            self.end if is_cut_short else self.event.cancelled_at or self.event.end
        )
