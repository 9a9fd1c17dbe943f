"""A site's readings, and what is doubtful about everybody's."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import django_filters
import django_tables2 as tables
import numpy as np
from django import forms
from django.core.validators import MaxValueValidator, MinValueValidator
from django.db.models import Count, QuerySet
from django.http import Http404
from django.shortcuts import get_object_or_404
from django.urls import path, reverse
from django.utils.translation import gettext_lazy as _
from django.utils.translation import ngettext
from django.views.generic import DetailView

from aggregator.register.filters import MAX_SEARCH_LENGTH, IdFilter, matching
from feids.access.rules import permitted
from feids.models import Asset, Correction, Flag, Portfolio, Reading, Site
from feids.models.roles import ADMINS
from feids.readings.directions import waiting_at
from feids.readings.latest import latest
from feids.readings.metered import Quantity, metered
from feids.readings.meters import Meter
from feids.readings.quality import HISTORY_DAYS, flags_of
from feids.readings.store import EARLIEST
from feids.readings.suspects import accept_readings
from gridtender.console.charts import steps, time_chart
from gridtender.console.columns import FigureColumn, MomentColumn, StateColumn
from gridtender.console.pages import Action, RolePage, TablePage
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, HOUR, MINUTE, QUARTER_HOUR, Interval

ZONE = "site__portfolio__zone"
LISTED = 100
STEP_BY_DAYS = {1: QUARTER_HOUR, 7: QUARTER_HOUR, 31: HOUR, 366: 6 * HOUR}
BEHIND_THE_METER: dict[Quantity, tuple[Any, str]] = {
    "consumption_kw": (_("Consumption"), "info"),
    "generation_kw": (_("Generation"), "warn"),
}


def _readings_at(site: Site, moment: datetime, asset_id: int | None) -> str:
    day = moment.astimezone(site.portfolio.zone).date()
    of_asset = f"&asset={asset_id}" if asset_id else ""
    return f"{reverse('site-readings', args=[site.pk])}?days=1&until={day}{of_asset}"


def _readings_on_its_day(record: Flag) -> str:
    return _readings_at(record.site, record.start, record.asset_id)


def _asset_named(site: Site, key: str | None) -> Asset | None:
    if key and not (key.isdecimal() and len(key) < 19):
        raise Http404
    return get_object_or_404(site.assets, pk=key) if key else None


def _administered(user: Any) -> Iterable[int]:
    """The portfolios' ids, fetched only if a table has a suspect reading to offer them for."""
    return permitted(user, Portfolio.objects.all(), ADMINS).values_list("pk", flat=True)


class FlagTable(tables.Table):
    site = tables.Column(
        accessor="site__reference", verbose_name=_("Site"), linkify=_readings_on_its_day
    )
    asset = tables.Column(accessor="asset__reference", verbose_name=_("Asset"), default="–")
    kind = StateColumn(_("Flag"))
    start = MomentColumn(_("From"), zone=ZONE)
    end = MomentColumn(_("Until"), zone=ZONE, default=_("Now"))
    power_kw = FigureColumn(_("Power"), "kW", 2, default="–")
    reason = tables.Column(_("Why"), default="–")
    accept = tables.TemplateColumn(
        template_name="console/metering/readings/accept.html",
        verbose_name="",
        orderable=False,
        exclude_from_export=True,
    )


class CorrectionTable(tables.Table):
    start = MomentColumn(_("Reading"), zone=ZONE)
    minutes = FigureColumn(_("Length"), "min", 0)
    power_kw = FigureColumn(_("Was"), "kW", 3)
    quality = tables.Column(_("Quality"))
    new_power_kw = FigureColumn(_("Gave way to"), "kW", 3)
    corrected_at = MomentColumn(_("Corrected"), zone=ZONE)
    corrected_by = tables.Column(_("By"), default="–")


class FlagFilter(django_filters.FilterSet):
    search = django_filters.CharFilter(method="find", label=_("Site"), max_length=MAX_SEARCH_LENGTH)
    kind = django_filters.ChoiceFilter(
        choices=Flag.Kind.choices, empty_label=_("Any"), label=_("Flag")
    )
    portfolio = IdFilter("site__portfolio")
    node = IdFilter("site__membership__node")

    def find(self, rows: QuerySet[Flag], name: str, text: str) -> QuerySet[Flag]:
        return matching(rows, ["site__reference", "site__name"], text)


class DataQuality(TablePage):
    queryset = Flag.objects.filter(site__retired_at=None).select_related("site__portfolio", "asset")
    table_class = FlagTable
    filterset_class = FlagFilter
    template_name = "console/metering/readings/quality.html"
    title = _("Data quality")
    empty_text = _("No flag was found in the last %s days.") % HISTORY_DAYS

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        current = self.get_queryset().exclude(end__lt=clock.now() - 7 * DAY).order_by()
        sites = dict(current.values_list("kind").annotate(Count("site", distinct=True)))
        totals = [(kind, sites.get(kind, 0)) for kind in Flag.Kind]
        return super().get_context_data(
            totals=totals,
            checked_days=HISTORY_DAYS,
            administered=_administered(self.request.user),
            **context,
        )


class PeriodForm(forms.Form):
    days = forms.TypedChoiceField(
        label=_("Show"),
        choices=[(1, _("A day")), (7, _("A week")), (31, _("A month")), (366, _("A year"))],
        coerce=int,
    )
    until = forms.DateField(
        label=_("Up to"),
        widget=forms.DateInput({"type": "date"}),
        validators=[MinValueValidator(EARLIEST.date()), MaxValueValidator(date(2200, 1, 1))],
    )


class SiteReadings(RolePage, DetailView):
    queryset = Site.objects.select_related("portfolio")
    template_name = "console/metering/readings/site.html"

    def get_context_data(self, **context: Any) -> dict[str, Any]:
        site, zone = self.object, self.object.portfolio.zone
        meter = Meter(site, _asset_named(site, self.request.GET.get("asset")))
        last = latest([meter.id]).get(meter.id)
        # Suspect readings count here, or the newest ones would be out of sight.
        readings = Reading.objects.filter(site=meter.id)
        newest = readings.order_by("-start").values_list("start", flat=True).first()
        usual = {"days": 7, "until": (newest or clock.now()).astimezone(zone).date()}
        form = PeriodForm(usual | self.request.GET.dict())
        period: dict[str, Any] = form.cleaned_data if form.is_valid() else usual
        span = _local_days(period["until"], period["days"], zone)
        corrections = Correction.objects.filter(
            site=meter.id, start__gte=span.start, start__lt=span.end
        )
        listed = list(corrections[:LISTED])
        for correction in listed:
            correction.site = site  # For its time zone: an asset's rows lead to no site.
        # Suspect readings wait for a person, so no flood of gaps may push them off the page.
        flags = sorted(
            flags_of(site, span, meter.asset), key=lambda flag: flag.kind != Flag.Kind.SUSPECT
        )
        lone_import, lone_export = waiting_at(meter.id)
        return super().get_context_data(
            span=span,
            asset=meter.asset,
            metered_assets=site.assets.exclude(meter=None),
            lone_import=lone_import,
            lone_export=lone_export,
            has_unpaired=any(flag.reason == Flag.Reason.UNPAIRED for flag in flags),
            form=form,
            zone=zone,
            last=last,
            administered=_administered(self.request.user),
            earlier=period["until"] - period["days"] * DAY,
            later=period["until"] + period["days"] * DAY,
            flags=FlagTable(
                flags[:LISTED],
                orderable=False,
                exclude=["site", "asset"],
                empty_text=_("Nothing is flagged in this period."),
            ),
            flag_count=len(flags),
            corrections=CorrectionTable(
                listed,
                orderable=False,
                empty_text=_("No reading in this period was replaced."),
            ),
            correction_count=corrections.count(),
            **_measurements(meter, span, STEP_BY_DAYS[period["days"]]),
            **context,
        )


class SpanForm(forms.Form):
    start = forms.DateTimeField(validators=[MinValueValidator(EARLIEST - DAY)])
    end = forms.DateTimeField(validators=[MaxValueValidator(datetime(2200, 1, 1, tzinfo=UTC))])


class AcceptReadings(Action):
    roles = ADMINS
    queryset = Site.objects.select_related("portfolio")
    asset: Asset | None = None

    @cached_property
    def span(self) -> Interval | None:
        form = SpanForm(self.request.POST)
        is_valid = form.is_valid() and form.cleaned_data["start"] < form.cleaned_data["end"]
        return Interval(**form.cleaned_data) if is_valid else None

    def act(self, site: Site) -> str:
        if self.span is None:
            raise InputError(str(_("Give the start and the end of the readings to accept.")))
        only_unpaired = "only_unpaired" in self.request.POST
        asset = self.asset = _asset_named(site, self.request.POST.get("asset"))
        count = accept_readings(
            site, self.span, self.author, asset=asset, only_unpaired=only_unpaired
        )
        return (
            ngettext(
                "Accepted %s reading. Settlements that rest on it are worked out again.",
                "Accepted %s readings. Settlements that rest on them are worked out again.",
                count,
            )
            % f"{count:,}"
        )

    def page_of(self, site: Site) -> str:
        return _readings_at(
            site,
            self.span.start if self.span else clock.now(),
            self.asset.pk if self.asset else None,
        )


def _local_days(last: date, days: int, zone: ZoneInfo) -> Interval:
    end = datetime.combine(last + DAY, time(), zone)
    return Interval(end - days * DAY, end)


def _measurements(meter: Meter, span: Interval, step: timedelta) -> dict[str, Any]:
    intervals = span.split(step)
    net = metered([meter.id], intervals)
    if not net.coverage.any():
        return {}
    series = [steps(_("Net power"), net.power_kw[0], tone="accent", style="area")]
    for quantity, (label, tone) in BEHIND_THE_METER.items():
        if (behind := metered([meter.id], intervals, quantity)).coverage.any():
            series.append(steps(label, behind.power_kw[0], tone=tone))
    lengths = [interval.hours for interval in intervals]
    hours = net.coverage[0] * lengths
    measured_hours = metered([meter.id], intervals, measured_only=True).coverage[0] @ lengths
    past_hours = Interval(span.start, min(span.end, clock.now())).hours
    return {
        "chart": time_chart(intervals, meter.site.portfolio.zone, "kW", *series),
        "step_minutes": step // MINUTE,
        "net_kwh": np.nansum(net.power_kw[0] * hours),
        "coverage": hours.sum() / max(past_hours, hours.sum()),
        "estimated": round(1 - measured_hours / hours.sum(), 6),
    }


urlpatterns = [
    path("data-quality/", DataQuality.as_view(), name="data-quality"),
    path("sites/<int:pk>/readings/", SiteReadings.as_view(), name="site-readings"),
    path("sites/<int:pk>/readings/accept/", AcceptReadings.as_view(), name="site-accept-readings"),
]
