from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.models.portfolio import Site, reached_through_site


@reached_through_site
class Flag(models.Model):
    """A doubt about a site's readings. It changes none of them, and goes when they are mended."""

    class Kind(models.TextChoices):
        SILENT = "silent", _("Silent gateway")
        GAP = "gap", _("Gap")
        SPIKE = "spike", _("Spike")
        STUCK = "stuck", _("Stuck meter")

    site = models.ForeignKey(Site, models.CASCADE, related_name="flags", db_index=False)
    kind = models.CharField(max_length=10, choices=Kind)
    start = models.DateTimeField()
    end = models.DateTimeField(null=True, help_text="Null while a gateway stays silent.")
    power_kw = models.FloatField(null=True, help_text="Of a spike, or a stuck meter.")

    class Meta:
        ordering = ["-start", "-id"]
        constraints = [models.UniqueConstraint(fields=["site", "kind", "start"], name="flag_once")]

    def __str__(self) -> str:
        return f"{self.get_kind_display()} from {self.start}"
