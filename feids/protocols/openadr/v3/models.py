import uuid
from collections.abc import Collection
from datetime import datetime
from typing import Any

from django.conf import settings
from django.contrib.postgres.fields import ArrayField
from django.db import models

from feids.models import Portfolio, Setpoint, Site, Token
from feids.models.endpoint import Endpoint
from feids.models.reach import reached_through
from feids.sealed import SealedField
from timeseries import clock
from timeseries.intervals import iso

Json = dict[str, Any]
owned = reached_through(portfolio="portfolio", customer="site__customer", site="site")


class ObjectKind(models.TextChoices):
    PROGRAM = "PROGRAM"
    EVENT = "EVENT"
    REPORT = "REPORT"
    SUBSCRIPTION = "SUBSCRIPTION"
    VEN = "VEN"
    RESOURCE = "RESOURCE"


def client_id_of(owner: Site | Portfolio) -> str:
    """A site's is also the target that it is always granted. It outlasts every token."""
    return f"{owner._meta.model_name}-{owner.pseudonym.hex}"


def metadata(kind: str, key: object, created_at: datetime, modified_at: datetime) -> Json:
    return {
        "id": str(key),
        "objectType": kind,
        "createdDateTime": iso(created_at),
        "modificationDateTime": iso(modified_at),
    }


@owned
class Contact(Endpoint):
    """What we know of a site's VEN; or, with no site, of the portfolio's business logic."""

    portfolio = models.ForeignKey(Portfolio, models.CASCADE, related_name="+", editable=False)
    site = models.OneToOneField(
        Site, models.CASCADE, null=True, related_name="openadr3_contact", editable=False
    )
    heard_at = models.DateTimeField(null=True, editable=False)

    class Meta:
        verbose_name = "OpenADR client"
        constraints = [
            models.UniqueConstraint(
                fields=["portfolio"], condition=models.Q(site=None), name="one_business_logic"
            )
        ]

    def __str__(self) -> str:
        return client_id_of(self.site or self.portfolio)


class DocumentQuerySet(models.QuerySet["Document"]):
    def standing(self, kind: ObjectKind) -> "DocumentQuerySet":
        return self.filter(kind=kind, deleted_at=None).select_related("site", "portfolio")


@owned
class Document(models.Model):
    """An object that a client stored. One with no site is the business logic's."""

    key = models.UUIDField(default=uuid.uuid4, unique=True)
    kind = models.CharField(max_length=20, choices=ObjectKind)
    portfolio = models.ForeignKey(Portfolio, models.CASCADE, related_name="+")
    site = models.ForeignKey(Site, models.CASCADE, null=True, related_name="+")
    name = models.CharField(max_length=200, blank=True, help_text="No two of a kind share it.")
    body = models.JSONField()
    targets = ArrayField(models.CharField(max_length=128), default=list)
    program_id = models.CharField(max_length=128, blank=True)
    created_at = models.DateTimeField(default=clock.now)
    modified_at = models.DateTimeField(default=clock.now)
    ends_at = models.DateTimeField(null=True, db_index=True, help_text="Of an event or a report.")
    deleted_at = models.DateTimeField(null=True, help_text="The row stays for its notifications.")

    # A subscription is notified while the credential that saved it holds.
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, null=True, related_name="+")
    token = models.ForeignKey(Token, models.CASCADE, null=True, related_name="+")
    callback_tokens = SealedField(blank=True, help_text="A JSON list, by objectOperations.")

    objects = DocumentQuerySet.as_manager()

    class Meta:
        verbose_name = "OpenADR object"
        ordering = ["-id"]
        indexes = [models.Index(fields=["portfolio", "kind"], name="document_portfolio_kind")]
        constraints = [
            models.UniqueConstraint(
                fields=["portfolio", "kind", "name"],
                condition=models.Q(deleted_at=None) & ~models.Q(name=""),
                name="document_name",
            )
        ]

    def __str__(self) -> str:
        return f"{self.kind} {self.key}"

    @property
    def is_broadcast(self) -> bool:
        """Whether targets decide who sees it. Anything else is its owner's alone."""
        return self.kind in (ObjectKind.PROGRAM, ObjectKind.EVENT)

    def to_json(self, granted: Collection[str] | None = None) -> Json:
        """A VEN learns nothing of a program's or event's targets beyond those `granted` to it."""
        client_id, targets = client_id_of(self.site or self.portfolio), self.targets
        if self.kind == ObjectKind.VEN:
            targets = [client_id, *targets]
        elif self.is_broadcast and granted is not None:
            targets = [target for target in targets if target in granted]
        return {
            **metadata(self.kind, self.key, self.created_at, self.modified_at),
            **self.body,
            **({} if self.is_broadcast else {"clientID": client_id}),
            **({"targets": targets} if targets else {}),
        }


class Revision(models.Model):
    """When a setpoint was last modified, by which a polling VEN notices the change."""

    setpoint = models.OneToOneField(
        Setpoint, models.CASCADE, primary_key=True, related_name="openadr3_revision"
    )
    modified_at = models.DateTimeField()

    def __str__(self) -> str:
        return f"Revision of {self.setpoint_id}"
