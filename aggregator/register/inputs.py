"""Form fields for the values that a model stores in a shape that nobody wants to type."""

import re
from typing import Any
from zoneinfo import available_timezones

from django import forms
from django.contrib.postgres.fields import ArrayField
from django.contrib.postgres.forms import SimpleArrayField
from django.core.exceptions import ValidationError
from django.db import models
from django.utils.translation import gettext_lazy as _

TIER = re.compile(r"(\d+(?:[.,]\d+)?) *%? *[:=\s] *(\d+(?:[.,]\d{1,2}|\.\d+)?)")


class LinesField(SimpleArrayField):
    """A list, as it comes when a column is pasted from a spreadsheet."""

    widget = forms.Textarea(attrs={"rows": 4, "placeholder": _("One on each line")})

    def prepare_value(self, value: Any) -> Any:
        return "\n".join(map(str, value)) if isinstance(value, list) else value

    def to_python(self, value: Any) -> Any:
        if isinstance(value, str):
            value = [item for item in map(str.strip, re.split(r"[\n,;\t]", value)) if item]
        return super().to_python(value)


class PriceTiersField(forms.Field):
    widget = forms.Textarea(attrs={"rows": 4, "placeholder": "0%: 150\n105%: 180"})

    def prepare_value(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return "\n".join(f"{start}%: {value[start]}" for start in sorted(value, key=float))

    def to_python(self, value: Any) -> dict[str, str]:
        tiers: dict[str, str] = {}
        for line in filter(None, map(str.strip, re.split(r"[\n;]", value or ""))):
            if not (tier := TIER.fullmatch(line)):
                raise ValidationError(_("Write “%s” like 105%%: 110.67.") % line[:60])
            start, price = (number.replace(",", ".") for number in tier.groups())
            if float(start) in map(float, tiers):
                raise ValidationError(_("There are two prices from %s%%.") % start)
            tiers[start] = price
        return tiers


class DayInput(forms.DateInput):
    input_type = "date"


def form_field(field: models.Field, **options: Any) -> forms.Field | None:
    if field.name == "price_tiers":
        return PriceTiersField(label=_("Price tiers"), help_text=field.help_text)
    if field.name == "timezone":
        options["widget"] = forms.Select(choices=[(z, z) for z in sorted(available_timezones())])
    elif isinstance(field, ArrayField):
        options["form_class"] = LinesField
    elif type(field) is models.DateField:
        options["widget"] = DayInput(format="%Y-%m-%d")
    return field.formfield(**options)
