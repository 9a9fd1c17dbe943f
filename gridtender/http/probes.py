"""Routes for supervisors and load balancers."""

from django.http import HttpRequest, JsonResponse

from gridtender.runtime.health import check_services
from timeseries.errors import InputError


def ready(request: HttpRequest) -> JsonResponse:
    try:
        check_services()
    except InputError:
        return JsonResponse({"ready": False}, status=503)
    return JsonResponse({"ready": True})
