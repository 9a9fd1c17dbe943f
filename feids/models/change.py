from datetime import UTC, tzinfo

from django.core.serializers.json import DjangoJSONEncoder
from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.models.portfolio import Customer, Portfolio, Site
from feids.models.reach import reached_through
from timeseries import clock


@reached_through(portfolio="portfolio")
class Change(models.Model):
    """Who changed what. It may hold personal data, so unlike the ledger it can be emptied."""

    class Action(models.TextChoices):
        CREATED = "created", _("Created")
        CHANGED = "changed", _("Changed")
        RETIRED = "retired", _("Retired")
        RESTORED = "restored", _("Restored")
        ERASED = "erased", _("Erased")
        GRANTED = "granted", _("Granted")
        REVOKED = "revoked", _("Revoked")

    class Channel(models.TextChoices):
        CONSOLE = "console", _("Console")
        REST = "rest", _("REST")
        IMPORT = "import", _("Import")
        ADMIN = "admin", _("Django admin")
        COMMAND = "command", _("Command line")
        SCHEDULE = "schedule", _("Scheduled job")

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, null=True, related_name="changes")
    customer = models.ForeignKey(Customer, models.PROTECT, null=True, related_name="changes")
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="changes")
    changed_at = models.DateTimeField(default=clock.now)
    author = models.CharField(max_length=150, blank=True)
    channel = models.CharField(max_length=20, choices=Channel)
    action = models.CharField(max_length=20, choices=Action)
    model = models.CharField(max_length=100, help_text="Such as feids.site.")
    row_id = models.BigIntegerField()
    label = models.TextField(blank=True)
    before = models.JSONField(default=dict, encoder=DjangoJSONEncoder)
    after = models.JSONField(default=dict, encoder=DjangoJSONEncoder)

    class Meta:
        ordering = ["-id"]
        indexes = [models.Index(fields=["model", "row_id"], name="change_row")]

    def __str__(self) -> str:
        return f"{self.label} {self.action}"

    @property
    def zone(self) -> tzinfo:
        return self.portfolio.zone if self.portfolio else UTC
