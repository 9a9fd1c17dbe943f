"""Serializer fields that refuse what DRF's own would quietly accept."""

import math
from datetime import UTC, datetime
from typing import Any

from drf_spectacular.utils import extend_schema_field
from rest_framework import serializers

from feids.fields import MAX_POWER_KW
from timeseries.quality import QUALITY_BY_NAME, Quality
from timeseries.schedule import Schedule

YEARS = range(1970, 2200)


class MomentField(serializers.DateTimeField):
    default_error_messages = {
        "invalid": "Give an ISO 8601 time with its zone, like 2030-01-31T14:15:00Z.",
        "naive": "The time has no zone. Add Z or an offset such as +01:00.",
        "year": f"The year must be from {YEARS[0]} to {YEARS[-1]}.",
    }

    def to_internal_value(self, value: Any) -> datetime:
        try:
            moment = datetime.fromisoformat(value)
        except (TypeError, ValueError):
            self.fail("invalid")
        if moment.tzinfo is None:
            self.fail("naive")
        if moment.year not in YEARS:
            self.fail("year")
        return moment.astimezone(UTC)


class QualityField(serializers.ChoiceField):
    def __init__(self, **options: Any) -> None:
        super().__init__([*QUALITY_BY_NAME], **options)

    def to_internal_value(self, data: Any) -> Any:
        return QUALITY_BY_NAME.get(super().to_internal_value(data))

    def to_representation(self, value: Any) -> str:
        return Quality(value).name.lower()


class NumberField(serializers.FloatField):
    """Within plus or minus a gigawatt's worth of kW, unless told otherwise."""

    default_error_messages = {"invalid": "Give a finite number."}

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"min_value": -MAX_POWER_KW, "max_value": MAX_POWER_KW, **options})

    def to_internal_value(self, data: Any) -> float:
        number = super().to_internal_value(data)
        if isinstance(data, bool) or not math.isfinite(number):
            self.fail("invalid")
        return number


class StepSerializer(serializers.Serializer):
    start = MomentField()
    end = MomentField()
    power_kw = NumberField()


@extend_schema_field(StepSerializer(many=True))
class StepsField(serializers.ReadOnlyField):
    def to_representation(self, value: Schedule) -> list[dict[str, Any]]:
        return value.to_json()
