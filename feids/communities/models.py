import uuid
from datetime import UTC, datetime, timedelta

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from feids.directory.models import Certificate, Group, Node
from feids.fields import MAX_POWER_KW, between
from feids.models import Portfolio, Site
from feids.models.reach import reached_through
from feids.sealed import SealedField
from site_agent.community.caps import Cap, open_cap
from timeseries import clock

SILENT_AFTER = timedelta(minutes=5)


def new_key() -> str:
    return Ed25519PrivateKey.generate().private_bytes_raw().hex()


@reached_through(portfolio="group__portfolio")
class Community(models.Model):
    """A directory group whose sites hold one cap among themselves."""

    group = models.OneToOneField(Group, models.CASCADE, related_name="community")
    identifier = models.UUIDField(default=uuid.uuid4, unique=True, editable=False)
    silent_percent = models.FloatField(
        _("draw of a silent site (% of its size)"),
        default=0,
        validators=between(0, 100),
        help_text=_(
            "The others leave this much room for a site that they cannot hear, and never less "
            "than its share of the cap."
        ),
    )
    valid_hours = models.PositiveIntegerField(
        _("a signed cap lasts (hours)"),
        default=48,
        validators=between(1, 14 * 24),
        help_text=_("With no word from the platform for this long, the sites stop holding it."),
    )
    key = SealedField(default=new_key, editable=False)
    signed_cap = models.BinaryField(default=bytes)

    class Meta:
        ordering = ["group__name", "id"]
        verbose_name_plural = "communities"

    def __str__(self) -> str:
        return self.group.name

    def get_absolute_url(self) -> str:
        return reverse("community", args=[self.pk])

    @property
    def portfolio(self) -> Portfolio:
        return self.group.portfolio

    @property
    def signing_key(self) -> Ed25519PrivateKey:
        return Ed25519PrivateKey.from_private_bytes(bytes.fromhex(self.key))

    @property
    def cap(self) -> Cap:
        """As it was last signed."""
        return open_cap(bytes(self.signed_cap), self.identifier, self.signing_key.public_key())

    @property
    def expires_at(self) -> datetime:
        return datetime.fromtimestamp(self.cap.expires, UTC)


class CapPeriod(models.Model):
    """A community's periods never overlap. Outside them it has no cap."""

    community = models.ForeignKey(Community, models.CASCADE, related_name="periods")
    start = models.DateTimeField()
    end = models.DateTimeField()
    power_kw = models.FloatField()

    class Meta:
        ordering = ["start"]
        indexes = [models.Index(fields=["community", "end"], name="cap_period_end")]

    def __str__(self) -> str:
        return f"{self.power_kw:g} kW from {self.start:%Y-%m-%d %H:%M %Z}"


@reached_through(portfolio="site__portfolio", site="site")
class CommunityMember(models.Model):
    """A site's terms in its one community, and its agent's latest report."""

    class Priority(models.TextChoices):
        LOW = "low", _("Low")
        NORMAL = "normal", _("Normal")
        HIGH = "high", _("High")

    community = models.ForeignKey(Community, models.CASCADE, related_name="members")
    site = models.OneToOneField(Site, models.CASCADE, related_name="community_member")
    node = models.OneToOneField(Node, models.CASCADE, related_name="+", editable=False)
    priority = models.CharField(
        max_length=10,
        choices=Priority,
        default=Priority.NORMAL,
        help_text=_("Low sheds first, and high last."),
    )
    size_kw = models.FloatField(
        _("size (kW)"),
        validators=between(0.1, MAX_POWER_KW),
        help_text=_("Its usual peak. Sites that are cut off from each other share by size."),
    )

    reported_at = models.DateTimeField(null=True, editable=False)
    address = models.CharField(max_length=64, blank=True, editable=False)
    neighbours = models.JSONField(default=list, editable=False)
    cap_version = models.BigIntegerField(null=True, editable=False)
    estimated_nodes = models.PositiveIntegerField(null=True, editable=False)
    estimated_total_kw = models.FloatField(null=True, editable=False)
    demand_kw = models.FloatField(null=True, editable=False)
    ceiling_kw = models.FloatField(null=True, editable=False)
    dropped = models.JSONField(default=dict, editable=False)

    class Meta:
        ordering = ["site__reference"]

    def __str__(self) -> str:
        return self.site.reference

    @property
    def is_reporting(self) -> bool:
        return self.reported_at is not None and clock.now() - self.reported_at <= SILENT_AFTER


class Admission(models.Model):
    """The pass of one certificate, whose number is this row's. It is withdrawn, never deleted."""

    community = models.ForeignKey(Community, models.CASCADE, related_name="admissions")
    certificate = models.ForeignKey(Certificate, models.PROTECT, related_name="+")
    withdrawn_at = models.DateTimeField(null=True)

    def __str__(self) -> str:
        return f"Pass {self.pk}"
