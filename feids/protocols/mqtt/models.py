from datetime import timedelta

from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.directory.models import Node
from feids.models import Site
from feids.models.reach import reached_through
from timeseries import clock

HEARTBEAT = timedelta(seconds=10)


class Vector(models.TextChoices):
    ELECTRICITY = "ele", _("Electricity")
    DISTRICT_HEAT = "dh", _("District heat")


class CountsBadMessages(models.Model):
    bad_messages = models.PositiveBigIntegerField(default=0)
    last_bad_at = models.DateTimeField(null=True)
    last_bad_topic = models.TextField(blank=True)
    last_bad_reason = models.TextField(blank=True)

    class Meta:
        abstract = True


class Bridge(CountsBadMessages):
    """The one row on which the bridge reports. Its bad messages are those of no known site."""

    connected_at = models.DateTimeField(null=True, help_text="Renewed while it stays so.")
    error = models.TextField(blank=True, help_text="Why the last connection ended.")

    class Meta:
        constraints = [models.CheckConstraint(condition=models.Q(pk=1), name="one_bridge")]

    def __str__(self) -> str:
        return "MQTT bridge"

    @property
    def is_connected(self) -> bool:
        return bool(self.connected_at and clock.real_now() - self.connected_at < 3 * HEARTBEAT)


@reached_through(portfolio="node__portfolio")
class Link(CountsBadMessages):
    """What has passed between the bridge and one site's node."""

    node = models.OneToOneField(Node, models.CASCADE, primary_key=True, related_name="link")
    vector = models.CharField(
        _("traded energy"), max_length=3, choices=Vector, default=Vector.ELECTRICITY.value
    )
    messages = models.PositiveBigIntegerField(default=0)
    heard_at = models.DateTimeField(null=True)
    activations = models.JSONField(default=list, help_text="The messages B that now hold.")
    basis = models.CharField(max_length=64, blank=True, help_text="A digest of their setpoints.")
    is_confirmed = models.BooleanField(default=True, help_text="The site's forecast shows them.")
    published_at = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return str(self.node)

    @property
    def site_id(self) -> int:
        assert self.node.site_id, "Only a site's node has a link."
        return self.node.site_id


@reached_through(portfolio="link__node__portfolio")
class Latest(models.Model):
    """The newest forecast of an energy vector, or the newest schedule of an asset, as it came."""

    link = models.ForeignKey(Link, models.CASCADE, related_name="latest")
    kind = models.CharField(max_length=20)
    subject = models.CharField(max_length=100)
    sent_at = models.DateTimeField()
    message = models.JSONField()

    class Meta:
        ordering = ["kind", "subject"]
        constraints = [
            models.UniqueConstraint(fields=["link", "kind", "subject"], name="one_latest_message")
        ]

    def __str__(self) -> str:
        return f"{self.subject}/{self.kind}"


@reached_through(portfolio="site__portfolio")
class SideReading(models.Model):
    """A load in the energy vector that the site does not trade, so not one of its readings."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="side_readings", db_index=False)
    vector = models.CharField(max_length=3, choices=Vector)
    start = models.DateTimeField()
    minutes = models.PositiveSmallIntegerField()
    power_kw = models.FloatField()

    class Meta:
        ordering = ["-start"]
        constraints = [
            models.UniqueConstraint(fields=["site", "start", "vector"], name="one_side_reading")
        ]

    def __str__(self) -> str:
        return f"{self.power_kw} kW at {self.start}"
