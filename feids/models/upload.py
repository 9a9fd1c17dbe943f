import uuid

from django.core.serializers.json import DjangoJSONEncoder
from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from feids.models.portfolio import Portfolio
from feids.models.reach import reached_through
from timeseries import clock


@reached_through(portfolio="portfolio")
class Upload(models.Model):
    """A meter, price or weather file on its way in. `readings.imports` moves it along."""

    class Kind(models.TextChoices):
        READINGS = "readings", _("Meter readings")
        PRICES = "prices", _("Prices")
        WEATHER = "weather", _("Weather")

    class Status(models.TextChoices):
        READING = "reading", _("Reading")
        NEEDS_INPUT = "needs_input", _("Needs your input")
        READY = "ready", _("Ready to import")
        STORING = "storing", _("Storing")
        STORED = "stored", _("Stored")
        DISCARDED = "discarded", _("Discarded")

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="uploads")
    group = models.UUIDField(default=uuid.uuid4, db_index=True, help_text="Files sent together.")
    kind = models.CharField(max_length=10, choices=Kind)
    name = models.CharField(max_length=255)
    size = models.BigIntegerField()
    author = models.CharField(max_length=150)
    uploaded_at = models.DateTimeField(default=clock.now)

    options = models.JSONField(default=dict, help_text="What the user stated about the file.")
    choices = models.JSONField(default=dict, help_text="A site's id, or null, by meter id.")

    status = models.CharField(max_length=20, choices=Status, default=Status.READING)
    progress = models.FloatField(default=0)
    attempts = models.PositiveSmallIntegerField(default=0, help_text="At the present step.")
    problem = models.TextField(blank=True)
    problem_option = models.CharField(max_length=40, blank=True)
    preview = models.JSONField(null=True, encoder=DjangoJSONEncoder)
    counts = models.JSONField(null=True)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("upload", args=[self.pk])

    @property
    def is_busy(self) -> bool:
        return self.status in (self.Status.READING, self.Status.STORING)

    @property
    def is_waiting(self) -> bool:
        return self.status in (self.Status.NEEDS_INPUT, self.Status.READY)


class UploadPart(models.Model):
    """The file itself, in the database so that a worker on any machine can read it."""

    upload = models.ForeignKey(Upload, models.CASCADE, related_name="parts")
    content = models.BinaryField()

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return f"Part of {self.upload}"
