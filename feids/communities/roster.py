"""Keeping a community's members and passes in step with its group in the node directory."""

from django.db.models import QuerySet

from feids.communities.models import Admission, Community, CommunityMember
from feids.directory.models import Certificate
from feids.models import Site
from timeseries import clock

DEFAULT_SIZE_KW = 10.0


def follow_directory(community: Community) -> None:
    """A site in the groups of two communities stays in the one that it joined first."""
    nodes = community.group.nodes.filter(site__isnull=False, site__retired_at=None)
    community.members.exclude(node__in=nodes).delete()
    newcomers = nodes.filter(site__community_member=None).select_related("site")
    CommunityMember.objects.bulk_create(
        (
            CommunityMember(community=community, site=site, node=node, size_kw=_size_kw(site))
            for node in newcomers
            if (site := node.site)
        ),
        ignore_conflicts=True,
    )
    valid = Certificate.objects.valid().filter(node__in=community.members.values("node"))
    standing = community.admissions.filter(withdrawn_at=None)
    standing.exclude(certificate__in=valid).update(withdrawn_at=clock.real_now())
    Admission.objects.bulk_create(
        Admission(community=community, certificate_id=key)
        for key in valid.exclude(pk__in=standing.values("certificate")).values_list("pk", flat=True)
    )


def members_elsewhere(community: Community) -> QuerySet[CommunityMember]:
    """Sites of its group that another community has."""
    in_group = CommunityMember.objects.filter(node__groups=community.group)
    return in_group.exclude(community__group=community.group)


def _size_kw(site: Site) -> float:
    return site.contracted_kw or site.installed_kw or DEFAULT_SIZE_KW
