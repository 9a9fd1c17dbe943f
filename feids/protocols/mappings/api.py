from dataclasses import asdict

from django.http import Http404
from django.urls import path
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from feids.models import Site
from feids.models.roles import Role
from feids.protocols.mappings.models import PayloadMapping
from feids.protocols.mappings.readings import mapped_rows
from feids.protocols.mappings.trees import MAX_PAYLOAD_BYTES
from feids.protocols.rest.readings import SentReadingSerializer, batch_of
from feids.protocols.rest.series import CountsSerializer, SeriesViewSet
from feids.readings.store import store_readings
from timeseries.errors import InputError

PAYLOADS = {"application/json": OpenApiTypes.ANY, "application/xml": OpenApiTypes.STR}


class MappedCountsSerializer(CountsSerializer):
    skipped = serializers.IntegerField(help_text="Rows with no net power, or no certain time.")


class MappedReadingViewSet(SeriesViewSet):
    queryset = Site.objects.all()
    write_roles = (Role.GATEWAY,)
    max_body_bytes = MAX_PAYLOAD_BYTES

    @extend_schema(request=PAYLOADS, responses={200: MappedCountsSerializer})
    def create(self, request: Request, name: str) -> Response:
        """Store a vendor's payload through the mapping of this name: all of it, or none."""
        sites = self.get_queryset()
        mappings = PayloadMapping.objects.filter(name=name, portfolio__in=sites.values("portfolio"))
        if not (found := list(mappings[:2])):
            raise Http404
        if len(found) > 1:
            raise InputError("Several portfolios have this mapping. Use a token for one portfolio.")
        translation = mapped_rows(found[0].rules, request.body, sites)
        rows = self.columns(SentReadingSerializer, translation.rows)
        counts = store_readings(batch_of(rows, self.sites_of(rows)), author=str(request.auth))
        return Response(asdict(counts) | {"skipped": translation.skipped})


urlpatterns = [
    path(
        "mapped-readings/<slug:name>/",
        MappedReadingViewSet.as_view({"post": "create"}),
        name="mapped-readings",
    )
]
