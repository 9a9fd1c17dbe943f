from django.db import models
from django.urls import reverse
from django.utils.translation import gettext_lazy as _

from feids.models import Portfolio
from feids.models.reach import reached_through

MAX_RULES_CHARACTERS = 10_000


@reached_through(portfolio="portfolio")
class PayloadMapping(models.Model):
    portfolio = models.ForeignKey(Portfolio, models.PROTECT, related_name="mappings")
    name = models.SlugField(max_length=64, help_text=_("It ends the route that gateways post to."))
    rules = models.TextField(max_length=MAX_RULES_CHARACTERS)

    class Meta:
        ordering = ["name"]
        verbose_name = "mapping"
        constraints = [models.UniqueConstraint(fields=["portfolio", "name"], name="mapping_name")]

    def __str__(self) -> str:
        return self.name

    def get_absolute_url(self) -> str:
        return reverse("mapping", args=[self.pk])
