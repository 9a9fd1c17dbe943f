"""Routes for supervisors, load balancers and Prometheus."""

import os

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.views.decorators.http import require_safe
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from aggregator.alerts.lateness import late_work
from feids.access.roles import has_every_portfolio
from feids.directory.callers import identify
from feids.directory.headers import RefusedError
from feids.models.roles import STAFF
from gridtender.http.errors import problem_response
from gridtender.runtime.health import check_services
from gridtender.runtime.processes import METRICS_FOLDER
from gridtender.telemetry.state import State
from timeseries.errors import InputError


def health(request: HttpRequest) -> JsonResponse:
    """Only that this process answers: restarting it would not bring a database back."""
    return JsonResponse({"alive": True})


def ready(request: HttpRequest) -> JsonResponse:
    try:
        check_services()
    except InputError:
        return JsonResponse({"ready": False}, status=503)
    return JsonResponse({"ready": True})


def work(request: HttpRequest) -> JsonResponse:
    """Apart from `ready`: taking a web server out of service would not make the work go faster."""
    late = late_work()
    return JsonResponse({"working": not late, "late": late}, status=503 if late else 200)


@require_safe
def metrics(request: HttpRequest) -> HttpResponse:
    """The figures span all portfolios, so they take a superuser's token."""
    try:
        caller = identify(request)
    except RefusedError:
        caller = None
    if not (caller and has_every_portfolio(caller.user, STAFF)):
        return problem_response(403 if caller else 401, "Send a superuser's personal token.")
    registry = CollectorRegistry()
    registry.register(State())
    if METRICS_FOLDER in os.environ:
        MultiProcessCollector(registry)
    return HttpResponse(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)
