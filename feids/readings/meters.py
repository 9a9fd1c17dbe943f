"""Whose readings they are. Wherever this package takes a site's id, it takes any meter id."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from feids.models import Asset, Site
from feids.models.asset_meter import ASSET_METERS_FROM, meter_id_of
from feids.readings import spans, wire

_REGISTER = f"""
    INSERT INTO feids_assetmeter (id, asset_id)
    SELECT id, id - {ASSET_METERS_FROM} FROM unnest(%(meters)s::bigint[]) AS id
    ON CONFLICT DO NOTHING
"""


class Meter(NamedTuple):
    """A site's own, or that of one of its assets."""

    site: Site
    asset: Asset | None = None

    @property
    def id(self) -> int:
        return meter_id_of(self.site.pk, self.asset.pk if self.asset else None)


def register_asset_meters(meter_ids: np.ndarray) -> None:
    if len(of_assets := meter_ids[meter_ids > ASSET_METERS_FROM]):
        wire.execute(_REGISTER, {"meters": wire.array(spans.distinct(of_assets))})


def asset_id_of(meter_id: int) -> int | None:
    return meter_id - ASSET_METERS_FROM if meter_id > ASSET_METERS_FROM else None


def asset_ids_of(meter_ids: Collection[int]) -> list[int]:
    return [*filter(None, map(asset_id_of, meter_ids))]


def site_ids_of(meter_ids: Collection[int]) -> dict[int, int]:
    """By meter id."""
    sites = {meter_id: meter_id for meter_id in meter_ids}
    if asset_ids := asset_ids_of(meter_ids):
        assets = Asset.objects.filter(pk__among=asset_ids).order_by().values_list("pk", "site")
        sites |= {meter_id_of(site_id, asset_id): site_id for asset_id, site_id in assets}
    return sites


def assets_named(
    site_ids: Collection[int], references: Collection[str]
) -> dict[tuple[int, str], Asset]:
    """By site and reference."""
    assets = Asset.objects.filter(site__among=site_ids, reference__among=references)
    found = assets.order_by().only("site", "reference", "kind")
    return {(asset.site_id, asset.reference): asset for asset in found}
