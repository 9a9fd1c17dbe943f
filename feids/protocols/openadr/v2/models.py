import secrets

from django.contrib.postgres.fields import ArrayField
from django.db import models

from feids.models import Setpoint, Site
from feids.models.portfolio import reached_through_site
from feids.models.reach import reached_through
from timeseries import clock

reached_through_ven = reached_through(
    portfolio="ven__site__portfolio", customer="ven__site__customer", site="ven__site"
)


def new_id() -> str:
    """With letters in front, because some VENs read an id of digits as a number."""
    return f"GT-{secrets.token_hex(10)}"


@reached_through_site
class Ven(models.Model):
    """A site's registration. Any credential of the site's gateway may act as it."""

    site = models.OneToOneField(Site, models.CASCADE, related_name="openadr2_ven")
    name = models.CharField(max_length=200, blank=True)
    ven_id = models.CharField(max_length=30, unique=True, default=new_id)
    registration_id = models.CharField(max_length=30, default=new_id)
    is_report_only = models.BooleanField(default=False)
    registered_at = models.DateTimeField(default=clock.now)
    heard_at = models.DateTimeField(default=clock.now)

    def __str__(self) -> str:
        return self.ven_id


@reached_through_ven
class Receipt(models.Model):
    """Which modification of a setpoint went to the VEN last, and whether it has answered."""

    ven = models.ForeignKey(Ven, models.CASCADE, related_name="receipts")
    setpoint = models.OneToOneField(Setpoint, models.CASCADE, primary_key=True, related_name="+")
    modification = models.PositiveIntegerField()
    times_sent = models.PositiveIntegerField(default=0)
    is_answered = models.BooleanField(default=False)

    def __str__(self) -> str:
        return f"Receipt for {self.setpoint_id}"


@reached_through_ven
class Meter(models.Model):
    """The one data point that the VEN was asked to report."""

    class Kind(models.TextChoices):
        """In order of preference."""

        ENERGY = "energy"
        POWER = "power"
        REGISTER = "register"
        NET_REGISTER = "net_register"

    ven = models.OneToOneField(Ven, models.CASCADE, related_name="meter")
    request_id = models.CharField(max_length=30, default=new_id)
    specifier_id = models.TextField()
    point_id = models.TextField()
    kind = models.CharField(max_length=20, choices=Kind)
    factor = models.FloatField(help_text="From the VEN's unit to kW or kWh.")
    period = models.DurationField()
    is_estimated = models.BooleanField(default=False)
    last_totals = models.JSONField(
        default=list, help_text="Of a register: each with its Unix time, kWh and quality."
    )
    latest_reports = ArrayField(models.BigIntegerField(), default=list, help_text="Their hashes.")

    def __str__(self) -> str:
        return self.point_id


@reached_through_site
class OptSchedule(models.Model):
    """When a site must not be booked, or may be after all. A later one overrides an earlier."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="opt_schedules")
    opt_id = models.TextField()
    opt = models.CharField(max_length=3, choices=Setpoint.Opt)
    starts = ArrayField(models.DateTimeField())
    ends = ArrayField(models.DateTimeField())
    end = models.DateTimeField(db_index=True)
    cancelled_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ["id"]
        constraints = [models.UniqueConstraint(fields=["site", "opt_id"], name="opt_schedule_id")]

    def __str__(self) -> str:
        return self.opt_id
