"""What the routes for readings, forecasts, prices and weather share."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from rest_framework import serializers
from rest_framework.request import Request

from feids.models import Site
from feids.protocols.rest.columns import MAX_BODY_BYTES, Columns
from feids.protocols.rest.fields import MomentField
from feids.protocols.rest.rate_limit import ROWS_PER_REQUEST, rate_limit
from feids.protocols.rest.views import RoleViewSet
from feids.readings.store import EARLIEST
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import DAY, QUARTER_HOUR, Interval, ceil_time, floor_time, iso

MAX_SPAN_DAYS = 366


def site_field() -> serializers.CharField:
    help_text = "The site's reference. A token for one site may leave it out."
    return serializers.CharField(
        max_length=64, required=False, trim_whitespace=False, help_text=help_text
    )


class CountsSerializer(serializers.Serializer):
    new = serializers.IntegerField()
    corrected = serializers.IntegerField(help_text="They replaced stored values.")
    repeated = serializers.IntegerField(help_text="They changed nothing.")


class SpanQuerySerializer(serializers.Serializer):
    start = MomentField(required=False, help_text="The default is a day before the end.")
    end = MomentField(required=False, help_text="The default is a day after the start, or now.")


class SiteQuerySerializer(SpanQuerySerializer):
    site = site_field()


class SeriesViewSet(RoleViewSet):
    filter_backends = ()
    max_body_bytes = MAX_BODY_BYTES
    # Whether a query that names no times is about the coming day, rather than the last.
    looks_ahead = False

    def check_throttles(self, request: Request) -> None:
        rate_limit.charge(request.auth, ROWS_PER_REQUEST)

    def columns(self, serializer: type[serializers.Serializer], sent: Any = None) -> Columns:
        """Of `sent`, by default the request's body."""
        rows = Columns(self.request.data if sent is None else sent, serializer)
        rate_limit.charge(self.request.auth, len(rows) - ROWS_PER_REQUEST)
        too_old = rows["start"] < EARLIEST.timestamp()
        rows.refuse(too_old, "start", f"The year must be {EARLIEST.year} or later.")
        return rows

    def query(self, serializer: type[serializers.Serializer]) -> dict[str, Any]:
        form = serializer(data=self.request.query_params)
        form.is_valid(raise_exception=True)
        return form.validated_data

    def span(self, query: Mapping[str, Any]) -> Interval:
        default_end = clock.now() + self.looks_ahead * DAY
        start = query.get("start") or query.get("end", default_end) - DAY
        span = Interval(start, query.get("end", start + DAY))
        if not span.start < span.end <= span.start + MAX_SPAN_DAYS * DAY:
            message = f"The end must follow the start, by at most {MAX_SPAN_DAYS} days."
            raise InputError(message, field="end")
        return span

    def quarters(self, query: Mapping[str, Any]) -> Interval:
        span = self.span(query)
        return Interval(floor_time(span.start, QUARTER_HOUR), ceil_time(span.end, QUARTER_HOUR))

    def site_of(self, query: Mapping[str, Any]) -> int:
        reference = query.get("site", "")
        if fault := _fault(reference, matches := self._sites_named({reference})[reference]):
            raise InputError(fault, field="site")
        return matches[0]

    def sites_of(self, rows: Columns) -> np.ndarray:
        named = self._sites_named(set(rows["site"]))
        for reference, matches in named.items():
            if len(matches) != 1:
                faulty = [each == reference for each in rows["site"]]
                rows.refuse(faulty, "site", _fault(reference, matches))
        return np.array([named[reference][0] for reference in rows["site"]], np.int64)

    def _sites_named(self, references: Collection[str]) -> dict[str, list[int]]:
        sites = self.permitted(Site.objects.filter(customer__erased_at=None)).order_by()
        named: dict[str, list[int]] = {reference: [] for reference in sorted(references)}
        if "" in named:
            named[""] = list(sites.values_list("pk", flat=True)[:2])
        if given := [reference for reference in named if reference]:
            found = sites.filter(reference__among=given)
            for reference, pk in found.values_list("reference", "pk"):
                named[reference].append(pk)
        return named


def _fault(reference: str, matches: list[int]) -> str:
    if len(matches) == 1:
        return ""
    if not matches:
        return "This token serves no such site."
    if not reference:
        return "This token serves several sites. Name one."
    return "Sites in several portfolios have this reference. Use a token for one portfolio."


def quarter_rows(span: Interval, series: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    """One object for each quarter hour, with null for what is missing."""
    columns = [
        [None if math.isnan(v) else round(v, 9) for v in s.tolist()] for s in series.values()
    ]
    return [
        {"start": iso(quarter.start), "minutes": 15, **dict(zip(series, values, strict=True))}
        for quarter, *values in zip(span.split(), *columns, strict=True)
    ]
