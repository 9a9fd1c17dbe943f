from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.fields import ScheduleField
from feids.models.portfolio import Site, reached_through_site
from timeseries.schedule import Schedule


@reached_through_site
class Setpoint(models.Model):
    """What a site is asked to do. Gateways fetch these rows, so the table is their outbox."""

    class Opt(models.TextChoices):
        IN = "in", _("Opted in")
        OUT = "out", _("Opted out")

    id = models.UUIDField(primary_key=True)
    site = models.ForeignKey(Site, models.PROTECT, related_name="setpoints", db_index=False)
    event_id = models.UUIDField(db_index=True)
    subjects = ArrayField(models.TextField(), help_text="What its ledger entries are filed under.")
    start = models.DateTimeField()
    end = models.DateTimeField()
    change = ScheduleField(help_text="Against the baseline; negative reduces.")
    baseline = ScheduleField(default=Schedule, help_text="Only an absolute setpoint has one.")
    assets = models.JSONField(default=dict, help_text="Each asset's steps, by its id.")
    rebound_not_before = models.DateTimeField(help_text="When the site may start to catch up.")
    reward = models.DecimalField(max_digits=18, decimal_places=8, help_text="For full delivery.")
    modification = models.PositiveIntegerField(default=0)
    issued_at = models.DateTimeField()
    modified_at = ArrayField(models.DateTimeField(), default=list)
    # Of the setpoint as it stands, and as it stood before each modification.
    fetched_at = models.DateTimeField(null=True)
    earlier_fetches = ArrayField(models.DateTimeField(), default=list)
    opt = models.CharField(max_length=3, choices=Opt, blank=True)
    opted_at = models.DateTimeField(null=True)
    cancelled_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ["start", "id"]
        indexes = [models.Index(fields=["site", "end"], name="setpoint_site_end")]

    def __str__(self) -> str:
        return f"Setpoint {self.id}"

    @property
    def level(self) -> Schedule:
        """The power to hold at the meter. It is empty unless the setpoint is absolute."""
        return (
            (self.baseline + self.change).within(self.change.span) if self.baseline else Schedule()
        )
