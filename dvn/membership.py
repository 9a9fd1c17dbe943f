from collections.abc import Collection

from dvn.models import Membership, VirtualNode
from feids.models import Portfolio

DEFAULT_NODE = "Main"


def known_nodes(site_ids: Collection[int]) -> dict[int, int]:
    return dict(Membership.objects.filter(site__among=site_ids).values_list("site", "node"))


def nodes_of(portfolio: Portfolio, site_ids: Collection[int]) -> dict[int, int]:
    """Each site's node. A site with none joins the portfolio's default node."""
    nodes = known_nodes(site_ids)
    if strays := set(site_ids) - nodes.keys():
        default, _ = VirtualNode.objects.update_or_create(
            portfolio=portfolio, name=DEFAULT_NODE, defaults={"retired_at": None}
        )
        joined = [Membership(site_id=site_id, node=default) for site_id in strays]
        Membership.objects.bulk_create(joined, ignore_conflicts=True)
        nodes |= dict.fromkeys(strays, default.pk)
    return nodes
