"""A group of stored sites that is looked at outside any event."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from django.db.models import QuerySet
from django.utils.translation import gettext as _

from aggregator.models import CongestionPoint
from aggregator.selection.candidates import standing_for
from dvn.models import VirtualNode
from feids.consent.limits import PAUSED
from feids.models import Portfolio, Site
from grid.congestion import relieving_buses
from timeseries.errors import InputError, quote

MAX_SITES = 5000


@dataclass(frozen=True)
class Group:
    """The portfolio's sites, narrowed by whichever of the others are given."""

    portfolio: Portfolio
    point: CongestionPoint | None = None
    node: VirtualNode | None = None
    chosen: Collection[int] = ()
    left_out: Collection[int] = ()

    def __post_init__(self) -> None:
        if self.point and self.point.dso.portfolio_id != self.portfolio.pk:
            raise InputError(_("This point is another portfolio's."), field="congestion_point")
        if self.node and self.node.portfolio_id != self.portfolio.pk:
            raise InputError(_("This DVN is another portfolio's."), field="dvn")

    def relief_shares(self) -> dict[Site, float]:
        """Its sites that are in use and not paused, each with what its kW is worth at the point."""
        sites, by_bus = self._narrowed(), None
        if self.point and self.point.network and self.point.element:
            model = self.point.network.current_version().model
            by_bus = relieving_buses(model, self.point.element)
            sites = sites.filter(network=self.point.network, bus__among=by_bus)
        elif self.point:
            sites = sites.filter(connection_id__among=self.point.connection_ids)
        if not (count := sites.count()):
            raise InputError(_("There is no site in this group that is in use and not paused."))
        if count > MAX_SITES:
            message = _("This group has %(count)s sites, and the most is %(most)s. Narrow it down.")
            raise InputError(message % {"count": f"{count:,}", "most": f"{MAX_SITES:,}"})
        return {
            site: by_bus[site.bus or 0] if by_bus else 1.0
            for site in sites.select_related("standing", "wishes").order_by("pk")
        }

    def _narrowed(self) -> QuerySet[Site]:
        sites = self.portfolio.sites.filter(~PAUSED, retired_at=None, customer__retired_at=None)
        if self.node:
            sites = sites.filter(membership__node=self.node)
        if self.chosen:
            sites = sites.filter(pk__among=self.chosen)
        return sites.exclude(pk__among=self.left_out) if self.left_out else sites


def one_of_each_connection(sites: list[Site], contracted: Collection[int]) -> list[Site]:
    twins: dict[str | int, dict[int, Site]] = defaultdict(dict)
    for site in sites:
        twins[site.connection_id.upper() or site.pk][site.pk] = site
    chosen = (group[standing_for(group, contracted)] for group in twins.values())
    return sorted(chosen, key=lambda site: site.pk)


def sites_named(portfolio: Portfolio, references: Collection[str], field: str) -> list[int]:
    if len(references) > MAX_SITES:
        raise InputError(_("Name at most %s sites.") % f"{MAX_SITES:,}", field=field)
    found = dict(portfolio.sites.filter(reference__among=references).values_list("reference", "pk"))
    if unknown := set(references) - found.keys():
        raise InputError(_("There is no site %s.") % quote(min(unknown)), field=field)
    return sorted(found.values())
