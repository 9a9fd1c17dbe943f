from django.db import models

from aggregator.models import StoredPlan
from dvn.models import VirtualNode
from feids.fields import ScheduleField
from feids.models import Portfolio
from feids.models.reach import reached_through
from timeseries.schedule import Schedule


@reached_through(portfolio="portfolio")
class PortfolioDigest(models.Model):
    """How a portfolio's gateways are, and what its next 24 hours hold."""

    portfolio = models.OneToOneField(
        Portfolio, models.CASCADE, primary_key=True, related_name="digest"
    )
    taken_at = models.DateTimeField()
    sites = models.PositiveIntegerField(default=0)
    gateways = models.PositiveIntegerField(default=0, help_text="That have ever reported.")
    silent_gateways = models.PositiveIntegerField(default=0)

    start = models.DateTimeField(null=True, help_text="Of the 24 hours.")
    forecast_sites = models.PositiveIntegerField(default=0, help_text="Those in the two sums.")
    up_kw = ScheduleField(default=Schedule)
    down_kw = ScheduleField(default=Schedule)
    grids = models.JSONField(default=list, help_text="A `GridOutlook` for each network.")

    def __str__(self) -> str:
        return f"Digest of {self.portfolio}"

    @property
    def reporting_gateways(self) -> int:
        return self.gateways - self.silent_gateways

    @property
    def sites_without_gateway(self) -> int:
        return self.sites - self.gateways


@reached_through(portfolio="node__portfolio")
class NodeDigest(models.Model):
    """A DVN's sums from yesterday to tomorrow."""

    node = models.OneToOneField(VirtualNode, models.CASCADE, primary_key=True, related_name="+")
    start = models.DateTimeField(help_text="Of yesterday.")
    taken_at = models.DateTimeField(help_text="The start of that quarter of an hour.")
    packed_kw = models.BinaryField(help_text="Each of the `Sums`, as little-endian float32.")

    def __str__(self) -> str:
        return f"Digest of {self.node}"


@reached_through(portfolio="plan__event__portfolio")
class PlanDigest(models.Model):
    """What a plan's pages show. The plan's own document is slow to read when it has many sites."""

    plan = models.OneToOneField(StoredPlan, models.CASCADE, primary_key=True, related_name="digest")
    facts = models.JSONField()
    packed_offers = models.BinaryField(help_text="Records of `plans.OFFER`.")

    def __str__(self) -> str:
        return f"Digest of plan {self.plan_id}"
