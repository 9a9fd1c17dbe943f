"""Every API error is an RFC 9457 problem document, whose `errors` name the fields."""

from collections.abc import Iterator, Sequence
from http import HTTPStatus
from typing import Any

from django.core import exceptions as django_exceptions
from django.http import Http404
from rest_framework import exceptions
from rest_framework.response import Response
from rest_framework.serializers import as_serializer_error

from timeseries.errors import ConflictError, InputError

MEDIA_TYPE = "application/problem+json"
MAX_ERRORS = 100
WHOLE_BODY = "body"


def problem(
    status: int, errors: Sequence[tuple[str, str]] = (), detail: str = ""
) -> dict[str, Any]:
    errors = [(_encodable(field), _encodable(message)) for field, message in errors[:MAX_ERRORS]]
    detail = _encodable(detail)
    return {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail or " ".join(f"{field}: {message}" for field, message in errors[:3]),
        "errors": [{"field": field, "message": message} for field, message in errors],
    }


def _encodable(text: str) -> str:
    """An error may quote its input, and JSON can carry half of a surrogate pair."""
    return str(text).encode(errors="backslashreplace").decode()


def handle_exception(error: Exception, context: dict[str, Any]) -> Response | None:
    headers = {}
    if isinstance(error, InputError):
        status = 409 if isinstance(error, ConflictError) else 400
        document = problem(status, [(error.field or WHOLE_BODY, str(error))]) | error.facts
    elif isinstance(error, exceptions.ValidationError | django_exceptions.ValidationError):
        document = problem(400, list(_flatten(as_serializer_error(error))))
    elif isinstance(error, Http404):
        document = problem(404, detail="There is no such thing, or it is not yours to see.")
    elif isinstance(error, django_exceptions.PermissionDenied):
        document = problem(403, detail=str(error) or "Your role does not allow this.")
    elif isinstance(error, exceptions.APIException):
        document = problem(error.status_code, detail=str(error.detail))
        if challenge := getattr(error, "auth_header", None):
            headers["WWW-Authenticate"] = challenge
        if wait := getattr(error, "wait", None):
            headers["Retry-After"] = str(int(wait))
    else:
        return None
    return Response(document, document["status"], headers=headers, content_type=MEDIA_TYPE)


def _flatten(detail: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(detail, dict):
        for key, inner in detail.items():
            if key in ("non_field_errors", django_exceptions.NON_FIELD_ERRORS):
                yield from _flatten(inner, path)
            else:
                step = f"[{key}]" if isinstance(key, int) else f".{key}"
                yield from _flatten(inner, f"{path}{step}".removeprefix("."))
    elif isinstance(detail, list):
        for index, inner in enumerate(detail):
            yield from _flatten(inner, path if isinstance(inner, str) else f"{path}[{index}]")
    else:
        yield path or WHOLE_BODY, str(detail)
