from django.db import models

from feids.models.portfolio import Site, reached_through_site


@reached_through_site
class Reading(models.Model):
    """Mean power at a site's meter over `[start, start + minutes)`. Positive is consumption."""

    pk = models.CompositePrimaryKey("site_id", "start")
    site = models.ForeignKey(
        Site, models.CASCADE, related_name="readings", db_index=False, db_constraint=False
    )
    start = models.DateTimeField()
    minutes = models.PositiveSmallIntegerField()
    power_kw = models.FloatField()

    def __str__(self) -> str:
        return f"{self.power_kw} kW at {self.start}"
