from django.db import models

from feids.models.portfolio import Site, reached_through_site


class Indices(models.Model):
    """Each index is in (0, 1], and a higher one makes the site more likely to be asked."""

    reliability = models.FloatField()
    absolute_fairness = models.FloatField()
    capacity_fairness = models.FloatField()
    requests = models.PositiveIntegerField()

    class Meta:
        abstract = True


@reached_through_site
class Standing(Indices):
    """A site's indices now. A site that no settled event could have used has no row."""

    site = models.OneToOneField(Site, models.CASCADE, primary_key=True, related_name="standing")
    track_record = models.JSONField()

    def __str__(self) -> str:
        return f"Standing of {self.site}"


@reached_through_site
class IndexChange(Indices):
    """A site's indices after an event that it was asked for."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="index_changes")
    event_id = models.UUIDField()
    changed_at = models.DateTimeField()
    requested_kw = models.FloatField(default=0)
    delivered_share = models.FloatField(null=True, help_text="Null if the event showed nothing.")

    class Meta:
        ordering = ["changed_at", "id"]

    def __str__(self) -> str:
        return f"Indices of {self.site} at {self.changed_at}"
