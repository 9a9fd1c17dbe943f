from collections.abc import Collection

from dvn.models import Membership, VirtualNode
from feids.models import Portfolio

DEFAULT_NODE = "Main"


def nodes_of(portfolio: Portfolio, site_ids: Collection[int]) -> dict[int, int]:
    """Each site's node. A site with none joins the portfolio's default node."""
    nodes = dict(Membership.objects.filter(site__in=site_ids).values_list("site", "node"))
    if strays := set(site_ids) - nodes.keys():
        default, _ = VirtualNode.objects.update_or_create(
            portfolio=portfolio, name=DEFAULT_NODE, defaults={"retired_at": None}
        )
        joined = [Membership(site_id=site_id, node=default) for site_id in strays]
        Membership.objects.bulk_create(joined, ignore_conflicts=True)
        nodes |= dict.fromkeys(strays, default.pk)
    return nodes
