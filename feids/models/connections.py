"""A connection has one meter, so two site records for it would be paid and billed twice."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from django.db.models import Count, QuerySet, Value
from django.db.models.functions import Upper
from django.utils.translation import gettext as _

from feids.models.portfolio import Site


def holder_of(site: Site) -> Site | None:
    """Another site in use that has this one's connection id, in any letter case."""
    same = _connected(site.portfolio_id).filter(connection=Upper(Value(site.connection_id)))
    return same.filter(customer__retired_at=None).exclude(pk=site.pk).first()


def shared_connections(portfolio_id: int, among: Iterable[int] | None = None) -> list[list[Site]]:
    """Each group of sites in use with one connection id, the oldest first."""
    sites, groups = _connected(portfolio_id), defaultdict(list)
    if among is not None:
        own = Site.objects.filter(pk__among=among).values_list(Upper("connection_id"), flat=True)
        sites = sites.filter(connection__among=set(own.order_by()))
    # Counted with no join, which PostgreSQL plans badly just after a large import.
    counted = sites.order_by().values("connection").annotate(count=Count("pk"))
    if shared := [row["connection"] for row in counted.filter(count__gt=1)]:
        for site in sites.filter(connection__among=shared).prefetch_related("customer"):
            if not site.customer.retired_at:
                groups[site.connection].append(site)
    return [sorted(group, key=lambda site: site.pk) for group in groups.values() if len(group) > 1]


def taken_by(holder: Site) -> str:
    message = _("The site %s has this connection id. If another replaces it, retire it first.")
    return message % holder.reference


def _connected(portfolio_id: int) -> QuerySet[Any]:
    sites = Site.objects.filter(portfolio=portfolio_id, retired_at=None).exclude(connection_id="")
    return sites.annotate(connection=Upper("connection_id"))
