from functools import lru_cache

from django.db import models
from django.utils.translation import gettext_lazy as _

from grid.network import Network as ElectricalModel
from timeseries import clock
from timeseries.errors import InputError


class Network(models.Model):
    """A DSO's grid. Sites attach to its buses, which keep their indices across versions."""

    name = models.CharField(max_length=200)
    loads_include_sites = models.BooleanField(
        default=True,
        help_text=_("Clear this if the file's loads leave out your sites, to have them added."),
    )

    class Meta:
        ordering = ["name"]

    def __str__(self) -> str:
        return self.name

    def current_version(self) -> "NetworkVersion":
        version = self.versions.defer("document").order_by("-number").first()
        if version is None:
            raise InputError(f"The network {self.name} has no file yet.")
        return version


class NetworkVersion(models.Model):
    """One imported file. It never changes, so that plans can be replayed on it."""

    network = models.ForeignKey(Network, models.CASCADE, related_name="versions")
    number = models.PositiveIntegerField()
    filename = models.CharField(max_length=255)
    document = models.JSONField()
    imported_at = models.DateTimeField(default=clock.now)

    class Meta:
        ordering = ["-number"]
        constraints = [
            models.UniqueConstraint(fields=["network", "number"], name="network_version_number")
        ]

    def __str__(self) -> str:
        return f"{self.network} v{self.number}"

    @property
    def model(self) -> ElectricalModel:
        return _parsed(self.pk)


class LoadForecast(models.Model):
    """What the DSO expects in one quarter of an hour. With no row, the file's own loads apply."""

    network = models.ForeignKey(Network, models.CASCADE, related_name="forecasts", db_index=False)
    start = models.DateTimeField()
    load_factor = models.FloatField(default=1)
    generation_factor = models.FloatField(default=1)
    bus_load_kw = models.JSONField(default=dict, help_text="Replaces the scaled load, by bus.")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["network", "start"], name="load_forecast_start")
        ]

    def __str__(self) -> str:
        return f"{self.network} at {self.start}"


@lru_cache(maxsize=8)
def _parsed(version_id: int) -> ElectricalModel:
    return ElectricalModel.from_json(NetworkVersion.objects.get(pk=version_id).document)
