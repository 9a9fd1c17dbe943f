"""Assets' own meters.

`feids.readings` keeps one timeline for each *meter id*, in the column `site_id`. A site's meter has
the site's id, and an asset's has one that no site has, so its readings count in no site's load.

The unmanaged models show the assets' rows of those tables. Erasure and the data export follow
foreign keys, and find the rows through them.
"""

from typing import Any

from django.db import models

from feids.models.asset import Asset
from feids.models.reach import reached_through
from feids.models.reading import Measurement

# Above any site's id, and low enough for a tick of `feids.readings.spans` to fit in 64 bits.
ASSET_METERS_FROM = 2_000_000_000


def meter_id_of(site_id: int, asset_id: int | None) -> int:
    return ASSET_METERS_FROM + asset_id if asset_id else site_id


def _reached_through_asset(path: str) -> Any:
    site = f"{path}__site"
    return reached_through(portfolio=f"{site}__portfolio", customer=f"{site}__customer", site=site)


@_reached_through_asset("asset")
class AssetMeter(models.Model):
    """An asset that has had readings."""

    id = models.BigIntegerField(primary_key=True, help_text="Its meter id.")
    asset = models.OneToOneField(Asset, models.CASCADE, related_name="meter")

    def __str__(self) -> str:
        return f"Meter of {self.asset}"


class _AssetRows(models.Model):
    class Meta:
        abstract = True

    def __str__(self) -> str:
        return f"{self._meta.verbose_name} {self.pk}"


class _OfAssetMeter(_AssetRows):
    meter = models.ForeignKey(AssetMeter, models.CASCADE, related_name="+", db_column="site_id")

    class Meta:
        abstract = True


class _OnePerAssetMeter(_AssetRows):
    meter = models.OneToOneField(
        AssetMeter, models.CASCADE, primary_key=True, related_name="+", db_column="site_id"
    )

    class Meta:
        abstract = True


@_reached_through_asset("meter__asset")
class AssetReading(_OfAssetMeter, Measurement):
    pk = models.CompositePrimaryKey("meter_id", "start")

    class Meta:
        managed, db_table = False, "feids_reading"


@_reached_through_asset("meter__asset")
class AssetCorrection(_OfAssetMeter, Measurement):
    new_power_kw = models.FloatField()
    corrected_at = models.DateTimeField()
    corrected_by = models.TextField(blank=True)

    class Meta:
        managed, db_table = False, "feids_correction"


@_reached_through_asset("meter__asset")
class AssetFlow(_OfAssetMeter, Measurement):
    class Meta:
        managed, db_table = False, "feids_flow"


@_reached_through_asset("meter__asset")
class AssetRollup(_OfAssetMeter):
    pk = models.CompositePrimaryKey("meter_id", "start")
    start = models.DateTimeField()

    class Meta:
        managed, db_table = False, "feids_rollup"


@_reached_through_asset("meter__asset")
class AssetPeak(_OnePerAssetMeter):
    peak_kw = models.FloatField()

    class Meta:
        managed, db_table = False, "feids_peak"


@_reached_through_asset("meter__asset")
class AssetFeedIn(_OnePerAssetMeter):
    has_exported = models.BooleanField()

    class Meta:
        managed, db_table = False, "feids_feedin"


@_reached_through_asset("meter__asset")
class AssetMetering(_OnePerAssetMeter):
    minutes = models.PositiveSmallIntegerField()
    delay_minutes = models.PositiveIntegerField(null=True)

    class Meta:
        managed, db_table = False, "feids_learnedmetering"
