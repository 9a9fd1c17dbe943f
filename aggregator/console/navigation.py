"""The menu. A user sees the links whose pages their roles open."""

from typing import Any

from django.conf import settings
from django.http import HttpRequest
from django.urls import resolve, reverse
from django.utils.translation import gettext_lazy as _

from feids.access.roles import holds
from timeseries import clock

# Each group lists (route name, label).
MENU = {
    _("Operate"): [
        ("overview", _("Overview")),
        ("events", _("Events")),
        ("sale", _("Market sale")),
        ("networks", _("Networks")),
    ],
}


def navigation(request: HttpRequest) -> dict[str, Any]:
    user = getattr(request, "user", None)
    groups = {}
    for group, entries in MENU.items() if user and user.is_authenticated else ():
        links = [(reverse(route), label) for route, label in entries]
        groups[group] = [
            {"url": url, "label": label, "is_current": _is_within(request.path, url)}
            for url, label in links
            if holds(user, resolve(url).func.view_class.roles)  # type: ignore[attr-defined]
        ]
    return {"menu": groups, "is_demo": settings.IS_DEMO, "clock_speed": clock.speed()}


def _is_within(path: str, url: str) -> bool:
    return path == url or (url != "/" and path.startswith(url))
