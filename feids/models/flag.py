from django.db import models
from django.db.models.functions import Coalesce
from django.utils.translation import gettext_lazy as _

from feids.models.asset import Asset
from feids.models.portfolio import Site, reached_through_site


@reached_through_site
class Flag(models.Model):
    """A doubt about a site's readings. It changes none of them, and goes when they are mended."""

    class Kind(models.TextChoices):
        SILENT = "silent", _("Silent gateway")
        GAP = "gap", _("Gap")
        SPIKE = "spike", _("Spike")
        STUCK = "stuck", _("Stuck meter")
        SUSPECT = "suspect", _("Suspect")

    class Reason(models.TextChoices):
        IMPOSSIBLE = "impossible", _("More than the site can draw")
        FROZEN = "frozen", _("The register froze, and caught up")
        METER = "meter", _("The meter showed a fault")
        UNPAIRED = "unpaired", _("Import that waits for its export")

    site = models.ForeignKey(Site, models.CASCADE, related_name="flags", db_index=False)
    asset = models.ForeignKey(
        Asset, models.CASCADE, null=True, related_name="+", help_text="If it is about its meter."
    )
    kind = models.CharField(max_length=10, choices=Kind)
    start = models.DateTimeField()
    end = models.DateTimeField(null=True, help_text="Null while a gateway stays silent.")
    power_kw = models.FloatField(null=True, help_text="The farthest from zero, if it has values.")
    reason = models.CharField(
        max_length=10, choices=Reason, blank=True, db_default="", help_text="Of suspect readings."
    )

    class Meta:
        ordering = ["-start", "-id"]
        constraints = [
            models.UniqueConstraint(
                "site", "kind", "start", Coalesce("asset", 0), name="flag_once_per_meter"
            )
        ]

    def __str__(self) -> str:
        return f"{self.get_kind_display()} from {self.start}"
