"""What the frame around every page shows. Nothing is looked up until a template asks."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from django.conf import settings
from django.db.models import Count, Q
from django.http import HttpRequest
from django.utils.translation import gettext_lazy as _

from aggregator.alerts.kinds import CRITICAL, AlertKind
from aggregator.alerts.models import Alert
from aggregator.models import Dso
from feids.access.roles import holds
from feids.access.rules import permitted
from feids.models import Customer, Portfolio
from feids.models.roles import STAFF, Role
from timeseries import clock


@dataclass(frozen=True)
class Shell:
    request: HttpRequest

    themes = {"light": _("Light theme"), "system": _("The system's theme"), "dark": _("Dark theme")}

    @property
    def theme(self) -> str:
        chosen = self.request.COOKIES.get("theme", "")
        return chosen if chosen in self.themes else "system"

    @property
    def now(self) -> datetime:
        return clock.now().astimezone(home_zone(self.request.user))

    @property
    def attention(self) -> dict[str, int] | None:
        """How many decisions wait, and how many other alerts nobody has acknowledged."""
        if not holds(user := self.request.user, STAFF):
            return None
        is_decision, is_new = Q(kind=AlertKind.DECISION), Q(acknowledged_at=None)
        return permitted(user, Alert.objects.open(), STAFF).aggregate(
            decisions=Count("pk", filter=is_decision),
            alerts=Count("pk", filter=is_new & ~is_decision),
            critical=Count("pk", filter=is_new & Q(kind__in=CRITICAL)),
        )

    @property
    def clock_speed(self) -> float:
        return clock.speed()


def home_zone(user: Any) -> ZoneInfo:
    """That of the oldest portfolio that the user has to do with."""
    roles = tuple(Role)
    own = Q(pk__in=permitted(user, Portfolio.objects.all(), roles))
    own |= Q(pk__in=permitted(user, Customer.objects.all(), roles).values("portfolio"))
    own |= Q(pk__in=permitted(user, Dso.objects.all(), roles).values("portfolio"))
    zones = Portfolio.objects.filter(own).order_by("pk").values_list("timezone", flat=True)
    return ZoneInfo(zones.first() or "UTC")


def shell(request: HttpRequest) -> dict[str, Any]:
    return {"shell": Shell(request), "is_demo": settings.IS_DEMO}
