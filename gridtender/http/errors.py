"""Errors that no view handled. Under /api/ they are problem documents too."""

import sys

from django.db import InterfaceError, OperationalError
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.template.loader import render_to_string
from django.views import defaults
from redis import RedisError

from feids.protocols.rest.problems import MEDIA_TYPE, problem
from gridtender.telemetry.logs import request_id

# A service is away, or a disk is full. Nothing was acknowledged, and trying later may well work.
PASSING = (InterfaceError, OperationalError, OSError, RedisError)
RETRY_SECONDS = 5


def not_found(request: HttpRequest, exception: Exception) -> HttpResponse:
    if request.path.startswith("/api/"):
        return problem_response(404, "There is no such route. Routes end with a slash.")
    return defaults.page_not_found(request, exception)


def server_error(request: HttpRequest) -> HttpResponse:
    is_passing = isinstance(sys.exception(), PASSING)
    status = 503 if is_passing else 500
    response: HttpResponse
    if request.path.startswith("/api/"):
        cause = "cannot reach its storage, or it is full" if is_passing else "failed"
        detail = f"The server {cause}. It is safe to send the request again."
        response = problem_response(status, detail)
    else:
        facts = {"is_passing": is_passing, "request_id": request_id.get()}
        response = HttpResponse(render_to_string("500.html", facts), status=status)
    if is_passing:
        response["Retry-After"] = RETRY_SECONDS
    return response


def problem_response(status: int, detail: str) -> JsonResponse:
    return JsonResponse(problem(status, detail=detail), status=status, content_type=MEDIA_TYPE)
