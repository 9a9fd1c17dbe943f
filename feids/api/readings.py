from typing import Any

import numpy as np
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response

from feids.access.roles import Role
from feids.api.fields import MomentField, NumberField
from feids.api.views import RoleViewSet
from feids.models import Reading, Site
from feids.readings.store import Batch, store_readings
from timeseries import clock
from timeseries.errors import InputError
from timeseries.intervals import MINUTE

MAX_BATCH = 10_000


class ReadingSerializer(serializers.Serializer):
    site = serializers.CharField(max_length=64, help_text="The site's reference.")
    start = MomentField()
    minutes = serializers.ChoiceField([1, 5, 15, 30, 60])
    power_kw = NumberField(help_text="Mean net power at the meter; positive is consumption.")


class ReadingViewSet(RoleViewSet):
    queryset = Reading.objects.all()
    write_roles = (Role.GATEWAY,)
    max_body_bytes = 4 * 1024 * 1024

    @extend_schema(request=ReadingSerializer(many=True), responses={204: None})
    def create(self, request: Request) -> Response:
        """Store a list of readings: all of them, or none."""
        rows: list[dict[str, Any]] = self.validated(
            ReadingSerializer, many=True, max_length=MAX_BATCH
        )
        named = self.permitted(Site.objects.filter(reference__in={row["site"] for row in rows}))
        site_ids = dict(named.values_list("reference", "id"))
        for index, row in enumerate(rows):
            if row["site"] not in site_ids:
                raise InputError("This token serves no such site.", field=f"[{index}].site")
            if row["start"] > clock.now() + MINUTE:
                raise InputError("The reading is in the future.", field=f"[{index}].start")
        store_readings(
            Batch(
                site_id=np.array([site_ids[row["site"]] for row in rows]),
                start=np.array([int(row["start"].timestamp()) for row in rows]),
                minutes=np.array([row["minutes"] for row in rows]),
                power_kw=np.array([row["power_kw"] for row in rows]),
            )
        )
        return Response(status=204)
