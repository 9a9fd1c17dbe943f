"""Model fields that more than one package needs."""

import math
import zoneinfo
from typing import Any

from django.core.exceptions import ValidationError
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db import models
from django.utils.translation import gettext as _

from timeseries.errors import InputError
from timeseries.schedule import Schedule
from timeseries.xml_text import check_reference

MAX_POWER_KW = 1_000_000


def validate_finite(value: float) -> None:
    # A whole number is finite, and may be too large to become a float.
    if not isinstance(value, int) and not math.isfinite(value):
        raise ValidationError(_("Enter a finite number."))


def validate_time_zone(name: str) -> None:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValidationError(_("Enter a time zone such as Europe/Amsterdam.")) from None


def validate_reference(reference: str) -> None:
    try:
        check_reference(reference.replace("\0", ""))  # Every text field refuses that one itself.
    except InputError as error:
        raise ValidationError(str(error)) from None


def between(lowest: float, highest: float) -> list[Any]:
    return [validate_finite, MinValueValidator(lowest), MaxValueValidator(highest)]


POWER = between(0, MAX_POWER_KW)
SHARE = between(0, 1)


class ScheduleField(models.JSONField):
    """Stores a `Schedule` as its JSON steps."""

    def from_db_value(self, value: Any, expression: Any, connection: Any) -> Schedule | None:
        return self.to_python(super().from_db_value(value, expression, connection))

    def to_python(self, value: Any) -> Schedule | None:
        return Schedule.from_json(value) if isinstance(value, list) else value

    def get_prep_value(self, value: Any) -> Any:
        return value.to_json() if isinstance(value, Schedule) else value

    def value_to_string(self, obj: models.Model) -> Any:
        return self.get_prep_value(self.value_from_object(obj))

    def validate(self, value: Any, model_instance: models.Model | None) -> None:
        super().validate(self.get_prep_value(value), model_instance)
