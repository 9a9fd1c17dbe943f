import uuid
from datetime import datetime

from django.conf import settings
from django.db import models
from django.db.models import Q
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from feids.models import Portfolio, Site, Token
from feids.models.reach import reached_through
from feids.models.roles import Role
from feids.sealed import SealedField
from timeseries import clock


class Authority(models.Model):
    """The installation's one certificate authority, and the key that signs its JWTs."""

    certificate = models.TextField()
    key = SealedField()
    jwt_key = SealedField()

    class Meta:
        constraints = [models.CheckConstraint(condition=Q(pk=1), name="one_authority")]

    def __str__(self) -> str:
        return "Certificate authority"


class NodeQuerySet(models.QuerySet["Node"]):
    def active(self) -> "NodeQuerySet":
        return self.filter(
            revoked_at=None,
            user__is_active=True,
            site__retired_at=None,
            site__customer__retired_at=None,
            portfolio__retired_at=None,
        )


@reached_through(portfolio="portfolio")
class Node(models.Model):
    """A site's gateway, or another machine. Its credentials all act as its own account."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4, editable=False)
    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="directory_nodes")
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="directory_nodes")
    user = models.OneToOneField(
        settings.AUTH_USER_MODEL, models.PROTECT, related_name="directory_node"
    )
    role = models.CharField(
        _("acts as"), max_length=20, choices=[(r.value, r.label) for r in (Role.GATEWAY, Role.DSO)]
    )
    name = models.CharField(max_length=100)
    created_at = models.DateTimeField(default=clock.real_now)
    revoked_at = models.DateTimeField(null=True)

    objects = NodeQuerySet.as_manager()

    class Meta:
        ordering = ["name", "created_at"]
        constraints = [
            models.UniqueConstraint(
                fields=["site"], condition=Q(revoked_at=None), name="one_node_for_a_site"
            )
        ]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("directory-node", args=[self.pk])

    @property
    def state(self) -> str:
        if self.revoked_at:
            return "revoked"
        owners = (self.portfolio, self.site, self.site and self.site.customer)
        is_retired = any(owner and owner.retired_at for owner in owners)
        return "suspended" if is_retired or not self.user.is_active else "active"


@reached_through(portfolio="portfolio")
class Group(models.Model):
    """Its members may talk to each other, and to those of the groups that it is linked with."""

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="directory_groups")
    name = models.CharField(max_length=100)
    description = models.CharField(max_length=500, blank=True)
    nodes = models.ManyToManyField(Node, through="Member", related_name="groups")
    talks_to = models.ManyToManyField("self", blank=True)

    class Meta:
        ordering = ["name", "id"]
        constraints = [
            models.UniqueConstraint(fields=["portfolio", "name"], name="directory_group_name")
        ]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("directory-group", args=[self.pk])


@reached_through(portfolio="group__portfolio")
class Member(models.Model):
    group = models.ForeignKey(Group, models.CASCADE, related_name="members")
    node = models.ForeignKey(Node, models.CASCADE, related_name="memberships")
    is_administrator = models.BooleanField(default=False)

    class Meta:
        ordering = ["id"]
        constraints = [models.UniqueConstraint(fields=["group", "node"], name="one_membership")]

    def __str__(self) -> str:
        return f"{self.node} in {self.group}"


class CertificateQuerySet(models.QuerySet["Certificate"]):
    def valid(self, now: datetime | None = None) -> "CertificateQuerySet":
        now = now or clock.real_now()
        return self.filter(
            revoked_at=None, valid_from__lte=now, expires_at__gt=now, node__in=Node.objects.active()
        )


@reached_through(portfolio="node__portfolio")
class Certificate(models.Model):
    """Known by its fingerprint. It outlives an erasure, as the revocation list needs it."""

    node = models.ForeignKey(Node, models.PROTECT, related_name="certificates")
    fingerprint = models.CharField(max_length=64, unique=True, help_text="SHA-256, in hex.")
    serial = models.CharField(max_length=64, help_text="In hex.")
    issuer = models.TextField()
    is_imported = models.BooleanField(default=False)
    pem = models.TextField(blank=True, help_text="Empty if imported: it may name a person.")
    token = models.ForeignKey(
        Token, models.SET_NULL, null=True, related_name="+", help_text="Handed out with it."
    )
    valid_from = models.DateTimeField()
    expires_at = models.DateTimeField()
    revoked_at = models.DateTimeField(null=True)

    objects = CertificateQuerySet.as_manager()

    class Meta:
        ordering = ["expires_at", "id"]

    def __str__(self) -> str:
        return f"{self.fingerprint[:12]}…"

    @property
    def state(self) -> str:
        if self.revoked_at:
            return "revoked"
        if self.expires_at <= (now := clock.real_now()):
            return "expired"
        if self.node.state != "active":
            return "suspended"
        return "valid" if self.valid_from <= now else "early"


class Jwt(models.Model):
    """A JWT holds only while its row stands, and so does the credential that asked for it."""

    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    node = models.ForeignKey(Node, models.CASCADE, related_name="jwts")
    certificate = models.ForeignKey(Certificate, models.CASCADE, null=True, related_name="+")
    token = models.ForeignKey(Token, models.CASCADE, null=True, related_name="+")
    expires_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"JWT {self.id}"


@reached_through(portfolio="site__portfolio")
class Enrolment(models.Model):
    """A one-time code with which a site's gateway gets its credentials. Only a hash is stored."""

    site = models.ForeignKey(Site, models.CASCADE, related_name="enrolments")
    digest = models.CharField(max_length=64, unique=True)
    made_by = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.CASCADE,
        null=True,
        related_name="+",
        help_text="Empty for the command line.",
    )
    expires_at = models.DateTimeField()
    used_at = models.DateTimeField(null=True)

    class Meta:
        ordering = ["-id"]

    def __str__(self) -> str:
        return _("Code for %s") % self.site.reference
