from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from feids.models import Correction, Flag, Reading, Site
from feids.models.asset_meter import meter_id_of
from feids.models.reading import Source
from feids.models.roles import STAFF, Role
from feids.protocols.rest.columns import Columns
from feids.protocols.rest.fields import MomentField, NumberField, QualityField
from feids.protocols.rest.linked_data import LinkedData
from feids.protocols.rest.series import (
    CountsSerializer,
    SeriesViewSet,
    SiteQuerySerializer,
    quarter_rows,
    site_field,
)
from feids.readings.metered import metered
from feids.readings.meters import Meter, assets_named
from feids.readings.quality import flags_of
from feids.readings.raw import QUANTITIES
from feids.readings.store import MAX_DRIFT_SECONDS, Batch, store_readings
from timeseries import clock
from timeseries.errors import InputError
from timeseries.quality import Quality

NO_SUCH_ASSET = "The site has no asset with this reference."


def _asset_field() -> serializers.CharField:
    help_text = "The reference of one of the site's assets, for the readings of its own meter."
    return serializers.CharField(
        max_length=64, required=False, trim_whitespace=False, help_text=help_text
    )


class MeterQuerySerializer(SiteQuerySerializer):
    asset = _asset_field()


class SentReadingSerializer(serializers.Serializer):
    site = site_field()
    asset = _asset_field()
    start = MomentField()
    minutes = serializers.ChoiceField([1, 5, 10, 15, 30, 60])
    power_kw = NumberField(
        required=False,
        help_text="Mean net power at the meter; positive is consumption. "
        "The default is consumption_kw less generation_kw.",
    )
    consumption_kw = NumberField(required=False, min_value=0)
    generation_kw = NumberField(required=False, min_value=0)
    stored_kwh = NumberField(required=False, min_value=0, help_text="At the interval's end.")
    quality = QualityField(required=False, help_text="The default is measured.")


class ReadingSerializer(serializers.ModelSerializer):
    source = serializers.SerializerMethodField(help_text="gateway or file")  # type: ignore[assignment]
    quality = QualityField()

    class Meta:
        model: Any = Reading
        fields = ["start", "minutes", *QUANTITIES, "quality", "source", "received_at"]

    def get_source(self, reading: Reading) -> str:
        return Source(reading.source).name.lower()


class CorrectionSerializer(ReadingSerializer):
    class Meta:
        model = Correction
        fields = [*ReadingSerializer.Meta.fields, "new_power_kw", "corrected_at", "corrected_by"]


class QuarterHourSerializer(serializers.Serializer):
    start = MomentField()
    minutes = serializers.IntegerField()
    coverage = NumberField(help_text="The share of the time for which net power is known.")
    power_kw = NumberField(allow_null=True)
    consumption_kw = NumberField(allow_null=True)
    generation_kw = NumberField(allow_null=True)


class FlagSerializer(serializers.ModelSerializer):
    class Meta:
        model = Flag
        fields = ["kind", "start", "end", "power_kw", "reason"]


class ReadingViewSet(LinkedData, SeriesViewSet):
    queryset = Reading.objects.all()
    serializer_class = ReadingSerializer
    read_roles = (*STAFF, Role.GATEWAY, Role.CUSTOMER)
    write_roles = (Role.GATEWAY,)
    linked_actions = ("list", "quarter_hours")

    @extend_schema(request=SentReadingSerializer(many=True), responses={200: CountsSerializer})
    def create(self, request: Request) -> Response:
        """Store one reading, or a list of up to 10,000: all of them, or none."""
        rows = self.columns(SentReadingSerializer)
        batch = batch_of(rows, self.sites_of(rows))
        return Response(asdict(store_readings(batch, author=str(request.auth))))

    @extend_schema(parameters=[MeterQuerySerializer])
    def list(self, request: Request) -> Response:
        """One site's or asset's readings that start in a span of time."""
        return self._page(Reading.objects.order_by("start"), ReadingSerializer)

    @extend_schema(parameters=[MeterQuerySerializer], responses=CorrectionSerializer(many=True))
    @action(detail=False)
    def corrections(self, request: Request) -> Response:
        """The readings in a span of time that gave way to later or better ones, as they were."""
        return self._page(Correction.objects.order_by("start", "id"), CorrectionSerializer)

    @extend_schema(parameters=[MeterQuerySerializer], responses=FlagSerializer(many=True))
    @action(detail=False)
    def flags(self, request: Request) -> Response:
        """Suspect readings, gaps, spikes, stuck meters and silences that touch a span of time."""
        (site, asset), span = self._meter, self.span(self.query(MeterQuerySerializer))
        flags: Any = flags_of(site, span, asset)
        page = self.paginate_queryset(flags)
        return self.get_paginated_response(FlagSerializer(page, many=True).data)

    @extend_schema(parameters=[MeterQuerySerializer], responses=QuarterHourSerializer(many=True))
    @action(detail=False, url_path="quarter-hours", pagination_class=None)
    def quarter_hours(self, request: Request) -> Response:
        """Mean power in every quarter hour of a span of time."""
        sites, span = [self._meter.id], self.quarters(self.query(MeterQuerySerializer))
        net = metered(sites, quarters := span.split())
        series = {
            "coverage": net.coverage[0],
            "power_kw": net.power_kw[0],
            "consumption_kw": metered(sites, quarters, "consumption_kw").power_kw[0],
            "generation_kw": metered(sites, quarters, "generation_kw").power_kw[0],
        }
        return Response(quarter_rows(span, series))

    def describe(self, item: Mapping[str, Any]) -> dict[str, Any]:
        site, asset = self._meter
        kind = "Reading" if self.action == "list" else "QuarterHour"
        return {
            "@type": kind,
            "site": site.reference,
            **({"asset": asset.reference} if asset else {}),
        }

    @cached_property
    def _meter(self) -> Meter:
        query = self.query(MeterQuerySerializer)
        site = Site.objects.get(pk=self.site_of(query))
        if "asset" not in query:
            return Meter(site)
        if asset := site.assets.filter(reference=query["asset"]).first():
            return Meter(site, asset)
        raise InputError(NO_SUCH_ASSET, field="asset")

    def _page(self, rows: Any, serializer: Any) -> Response:
        span = self.span(self.query(MeterQuerySerializer))
        rows = rows.filter(site=self._meter.id, start__gte=span.start, start__lt=span.end)
        return self.get_paginated_response(serializer(self.paginate_queryset(rows), many=True).data)


def batch_of(rows: Columns, site_ids: np.ndarray) -> Batch:
    is_early = rows["start"] > clock.now().timestamp() + MAX_DRIFT_SECONDS
    rows.refuse(is_early, "start", "The reading is in the future. Check the gateway's clock.")
    return Batch(
        site_id=_meter_ids(rows, site_ids),
        start=rows.integers("start"),
        minutes=rows.integers("minutes"),
        power_kw=_net_power(rows),
        consumption_kw=rows["consumption_kw"],
        generation_kw=rows["generation_kw"],
        stored_kwh=rows["stored_kwh"],
        quality=np.nan_to_num(rows["quality"], nan=Quality.MEASURED).astype(np.int8),
    )


def _meter_ids(rows: Columns, site_ids: np.ndarray) -> np.ndarray:
    if not (references := set(rows["asset"]) - {""}):
        return site_ids
    assets = assets_named(set(site_ids.tolist()), references)
    keys = list(zip(site_ids.tolist(), rows["asset"], strict=True))
    rows.refuse([bool(key[1]) and key not in assets for key in keys], "asset", NO_SUCH_ASSET)
    return np.array([meter_id_of(key[0], assets[key].pk if key[1] else None) for key in keys])


def _net_power(rows: Columns) -> np.ndarray:
    balance_kw = rows["consumption_kw"] - rows["generation_kw"]
    power_kw = np.where(np.isnan(rows["power_kw"]), balance_kw, rows["power_kw"])
    is_lacking = np.isnan(power_kw) & (rows["quality"] != Quality.MISSING)
    rows.refuse(is_lacking, "power_kw", "Give it, or consumption_kw and generation_kw.")
    return power_kw
