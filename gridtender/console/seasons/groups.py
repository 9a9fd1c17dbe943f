"""The fields by which a person names a group of sites."""

from collections.abc import Callable
from typing import Any

from django import forms
from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from aggregator.models import CongestionPoint
from aggregator.selection.groups import MAX_SITES
from feids.models import Portfolio

Permitted = Callable[[QuerySet[Any]], QuerySet[Any]]


class ReferencesField(forms.CharField):
    widget = forms.Textarea({"rows": 2})

    def __init__(self, label: Any, help_text: Any) -> None:
        super().__init__(
            label=label, help_text=help_text, required=False, max_length=66 * MAX_SITES
        )

    def clean(self, value: Any) -> set[str]:
        return set(filter(None, map(str.strip, super().clean(value).splitlines())))


class GroupForm(forms.Form):
    portfolio = forms.ModelChoiceField(Portfolio.objects.none(), empty_label=None)
    congestion_point = forms.ModelChoiceField(
        CongestionPoint.objects.none(),
        required=False,
        empty_label=_("Any"),
        help_text=_("Only the sites that relieve it count."),
    )

    def __init__(self, *args: Any, permitted: Permitted, **options: Any) -> None:
        super().__init__(*args, **options)
        self.offer("portfolio", permitted(Portfolio.objects.filter(retired_at=None)), str)
        points = CongestionPoint.objects.filter(retired_at=None).select_related("dso")
        self.offer("congestion_point", permitted(points), lambda row: f"{row} ({row.dso})")

    def offer(self, name: str, rows: QuerySet[Any], label: Callable[[Any], str]) -> None:
        field: Any = self.fields[name]
        field.queryset, field.label_from_instance = rows, label
