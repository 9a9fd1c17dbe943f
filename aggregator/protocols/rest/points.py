from django.db.models import QuerySet

from aggregator.models import CongestionPoint
from timeseries.errors import InputError


def find_point(points: QuerySet[CongestionPoint], reference: str) -> CongestionPoint:
    found = list(points.filter(reference=reference).select_related("dso__portfolio")[:2])
    if not found:
        raise InputError("You have no congestion point of this name.", field="congestion_point")
    if len(found) > 1:
        raise InputError(
            "This token reaches several points of this name; use a token for one DSO.",
            field="congestion_point",
        )
    return found[0]
