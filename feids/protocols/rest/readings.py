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
from feids.readings.quality import flags_of
from feids.readings.raw import QUANTITIES
from feids.readings.store import MAX_DRIFT_SECONDS, Batch, store_readings
from timeseries import clock
from timeseries.quality import Quality


class SentReadingSerializer(serializers.Serializer):
    site = site_field()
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

    @extend_schema(parameters=[SiteQuerySerializer])
    def list(self, request: Request) -> Response:
        """One site's readings that start in a span of time."""
        return self._page(Reading.objects.order_by("start"), ReadingSerializer)

    @extend_schema(parameters=[SiteQuerySerializer], responses=CorrectionSerializer(many=True))
    @action(detail=False)
    def corrections(self, request: Request) -> Response:
        """The readings in a span of time that gave way to later or better ones, as they were."""
        return self._page(Correction.objects.order_by("start", "id"), CorrectionSerializer)

    @extend_schema(parameters=[SiteQuerySerializer], responses=FlagSerializer(many=True))
    @action(detail=False)
    def flags(self, request: Request) -> Response:
        """Suspect readings, gaps, spikes, stuck meters and silences that touch a span of time."""
        query = self.query(SiteQuerySerializer)
        flags: Any = flags_of(Site.objects.get(pk=self.site_of(query)), self.span(query))
        page = self.paginate_queryset(flags)
        return self.get_paginated_response(FlagSerializer(page, many=True).data)

    @extend_schema(parameters=[SiteQuerySerializer], responses=QuarterHourSerializer(many=True))
    @action(detail=False, url_path="quarter-hours", pagination_class=None)
    def quarter_hours(self, request: Request) -> Response:
        """Mean power in every quarter hour of a span of time."""
        query = self.query(SiteQuerySerializer)
        sites, span = [self.site_of(query)], self.quarters(query)
        net = metered(sites, quarters := span.split())
        series = {
            "coverage": net.coverage[0],
            "power_kw": net.power_kw[0],
            "consumption_kw": metered(sites, quarters, "consumption_kw").power_kw[0],
            "generation_kw": metered(sites, quarters, "generation_kw").power_kw[0],
        }
        return Response(quarter_rows(span, series))

    def describe(self, item: Mapping[str, Any]) -> dict[str, Any]:
        return {"@type": "Reading" if self.action == "list" else "QuarterHour", "site": self._site}

    @cached_property
    def _site(self) -> str:
        return Site.objects.get(pk=self.site_of(self.query(SiteQuerySerializer))).reference

    def _page(self, rows: Any, serializer: Any) -> Response:
        query = self.query(SiteQuerySerializer)
        span = self.span(query)
        rows = rows.filter(site=self.site_of(query), start__gte=span.start, start__lt=span.end)
        return self.get_paginated_response(serializer(self.paginate_queryset(rows), many=True).data)


def batch_of(rows: Columns, site_ids: np.ndarray) -> Batch:
    is_early = rows["start"] > clock.now().timestamp() + MAX_DRIFT_SECONDS
    rows.refuse(is_early, "start", "The reading is in the future. Check the gateway's clock.")
    return Batch(
        site_id=site_ids,
        start=rows.integers("start"),
        minutes=rows.integers("minutes"),
        power_kw=_net_power(rows),
        consumption_kw=rows["consumption_kw"],
        generation_kw=rows["generation_kw"],
        stored_kwh=rows["stored_kwh"],
        quality=np.nan_to_num(rows["quality"], nan=Quality.MEASURED).astype(np.int8),
    )


def _net_power(rows: Columns) -> np.ndarray:
    balance_kw = rows["consumption_kw"] - rows["generation_kw"]
    power_kw = np.where(np.isnan(rows["power_kw"]), balance_kw, rows["power_kw"])
    is_lacking = np.isnan(power_kw) & (rows["quality"] != Quality.MISSING)
    rows.refuse(is_lacking, "power_kw", "Give it, or consumption_kw and generation_kw.")
    return power_kw
