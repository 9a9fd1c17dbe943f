"""Errors that no view handled. Under /api/ they are problem documents too."""

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.views import defaults

from feids.api.problems import MEDIA_TYPE, problem


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    if request.path.startswith("/api/"):
        return _problem(404, "There is no such route. Routes end with a slash.")
    return defaults.page_not_found(request, exception)


def server_error(request: HttpRequest) -> HttpResponse:
    if request.path.startswith("/api/"):
        return _problem(500, "The server failed. It is safe to send the request again.")
    return defaults.server_error(request)


def _problem(status: int, detail: str) -> JsonResponse:
    return JsonResponse(problem(status, detail=detail), status=status, content_type=MEDIA_TYPE)
