"""What a VEN's credential reaches, and how often its use is noted."""

from typing import Any

from django.db.models import QuerySet

from feids.access.roles import IN_SERVICE
from feids.access.rules import permitted
from feids.models import Site
from feids.models.roles import Role
from timeseries.intervals import MINUTE

# When a VEN was last heard is written this seldom, or every poll would be a write.
HEARD_EVERY = MINUTE


def sites_served_by(user: Any) -> QuerySet[Site]:
    return permitted(user, Site.objects.filter(IN_SERVICE), (Role.GATEWAY,))
