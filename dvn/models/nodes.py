from django.db import models
from django.utils.translation import gettext_lazy as _

from feids.models import Portfolio, Site
from feids.models.portfolio import Pseudonymous, Retirable, reached_through_site
from feids.models.reach import reached_through


@reached_through(portfolio="portfolio")
class VirtualNode(Pseudonymous, Retirable):
    """A DVN: the agent for a group of sites. Its row is also its lock."""

    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="nodes")
    name = models.CharField(max_length=100)
    section = models.CharField(
        max_length=100, blank=True, help_text=_("The part of the grid that its sites are in.")
    )

    class Meta:
        ordering = ["name"]
        verbose_name = "DVN"
        constraints = [models.UniqueConstraint(fields=["portfolio", "name"], name="node_name")]

    def __str__(self) -> str:
        return self.name


@reached_through_site
class Membership(models.Model):
    site = models.OneToOneField(Site, models.CASCADE, primary_key=True, related_name="membership")
    node = models.ForeignKey(VirtualNode, models.CASCADE, related_name="memberships")

    def __str__(self) -> str:
        return f"{self.site} in {self.node}"


@reached_through(portfolio="node__portfolio")
class Order(models.Model):
    """A node's part of an event. It waits here until the node has sent its setpoints."""

    node = models.ForeignKey(VirtualNode, models.PROTECT, related_name="orders")
    event_id = models.UUIDField(db_index=True)
    drafts = models.JSONField()
    placed_at = models.DateTimeField()
    sent_at = models.DateTimeField(null=True)

    class Meta:
        indexes = [
            models.Index(fields=["node"], condition=models.Q(sent_at=None), name="order_unsent")
        ]

    def __str__(self) -> str:
        return f"Order {self.pk} for {self.node}"
