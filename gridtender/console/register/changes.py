"""Reading the change log."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import django_filters
import django_tables2 as tables
from django.apps import apps
from django.core.exceptions import FieldDoesNotExist
from django.db.models import Model
from django.forms import HiddenInput
from django.urls import path, reverse
from django.utils.html import format_html, format_html_join
from django.utils.http import urlencode
from django.utils.text import capfirst
from django.utils.translation import gettext_lazy as _

from aggregator.register.filters import IdFilter, SearchFilter
from aggregator.register.kinds import KINDS
from feids.models import Change
from gridtender.console.columns import MomentColumn, StateColumn
from gridtender.console.pages import TablePage
from gridtender.console.register.record_tables import shown

RECENT = 8
ROUTES = {kind.model._meta.label_lower: kind.route for kind in KINDS}


class ChangeTable(tables.Table):
    changed_at = MomentColumn(_("When"), zone="zone")
    author = tables.Column(_("Who"), empty_values=())
    action = StateColumn()
    label = tables.Column(_("Record"), empty_values=())
    details = tables.Column(_("Before and after"), orderable=False, empty_values=())

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.name_of = cache(_name_of)

    def render_author(self, record: Change) -> str:
        channel = record.get_channel_display()
        return format_html('{} <span class="muted nowrap">{}</span>', record.author, channel)

    def value_author(self, record: Change) -> str:
        return f"{record.author} ({record.channel})".strip()

    def render_label(self, record: Change) -> str:
        kind = capfirst(apps.get_model(record.model)._meta.verbose_name)
        label = record.label
        if record.pk and record.model in ROUTES and label:
            url = reverse(ROUTES[record.model], args=[record.row_id])
            label = format_html('<a href="{}">{}</a>', url, label)
        return format_html('<span class="muted">{}</span> {}', kind, label)

    def value_label(self, record: Change) -> str:
        return f"{record.model} {record.label}"

    def render_details(self, record: Change) -> str:
        lines = list(self._differences(record))
        if record.before and record.after:
            return format_html_join("", "<div>{}: <del>{}</del> → <ins>{}</ins></div>", lines)
        values = [(name, after if record.after else before) for name, before, after in lines]
        listed = format_html_join("", "<div>{}: {}</div>", values)
        if len(values) <= 1:
            return listed
        summary = _("%d values") % len(values)
        return format_html("<details><summary>{}</summary>{}</details>", summary, listed)

    def value_details(self, record: Change) -> str:
        return "; ".join("{}: {} → {}".format(*line) for line in self._differences(record))

    def _differences(self, change: Change) -> Iterator[tuple[Any, ...]]:
        for name in change.before | change.after:
            values = [change.before.get(name), change.after.get(name)]
            try:
                field: Any = apps.get_model(change.model)._meta.get_field(name)
            except FieldDoesNotExist:
                yield capfirst(name), *(value or "–" for value in values)
                continue
            if field.is_relation:
                values = [key and self.name_of(field.related_model, key) for key in values]
            yield capfirst(field.verbose_name), *(shown(field, value) for value in values)


def _name_of(model: Any, key: int) -> str:
    return str(model._default_manager.filter(pk=key).first() or key)


class ChangeFilter(SearchFilter):
    searched = ["label", "author"]

    action = django_filters.ChoiceFilter(
        choices=Change.Action.choices, empty_label=_("Any"), label=_("Action")
    )
    channel = django_filters.ChoiceFilter(
        choices=Change.Channel.choices, empty_label=_("Any"), label=_("Through")
    )
    portfolio = IdFilter("portfolio")
    customer = IdFilter("customer")
    site = IdFilter("site")
    row_id = IdFilter("row_id")
    model = django_filters.CharFilter(widget=HiddenInput)


class ChangeList(TablePage):
    queryset = Change.objects.select_related("portfolio")
    table_class = ChangeTable
    filterset_class = ChangeFilter
    title = _("Change log")


def recent_changes(row: Model) -> dict[str, Any]:
    """For a record's page. A portfolio, customer or site includes all that belongs to it."""
    name = str(row._meta.model_name)
    is_owner = name in ("portfolio", "customer", "site")
    query = {name: row.pk} if is_owner else {"model": row._meta.label_lower, "row_id": row.pk}
    return {
        "changes": ChangeTable(list(ChangeList.queryset.filter(**query)[:RECENT]), orderable=False),
        "changes_url": f"{reverse('changes')}?{urlencode(query)}",
    }


urlpatterns = [path("changes/", ChangeList.as_view(), name="changes")]
