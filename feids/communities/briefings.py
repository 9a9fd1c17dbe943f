"""What an agent needs to take part, and to go on while the platform is away."""

from base64 import b64encode
from random import Random
from typing import cast

from feids.communities.models import SILENT_AFTER, Community, CommunityMember
from feids.communities.publishing import publish
from feids.directory.models import Node
from site_agent.community.briefing import Briefing, PriorityName
from site_agent.community.passes import Pass, sign_pass
from timeseries import clock

CONTACTS = 4


def brief(node: Node) -> Briefing | None:
    """None for a node that is in no community."""
    if not _is_admitted(node):
        # It is new or has a new certificate, and need not wait for the sweep.
        own = Community.objects.filter(group__nodes=node).order_by("pk")
        for community_id in own.values_list("pk", flat=True):
            publish(community_id)
    member = member_of(node)
    if member is None:
        return None
    community, issued = member.community, int(clock.real_seconds())
    key, passes = community.signing_key, {}
    standing = community.admissions.filter(withdrawn_at=None, certificate__node=node)
    for number, fingerprint in standing.values_list("pk", "certificate__fingerprint"):
        held = Pass(community.identifier, number, issued, bytes.fromhex(fingerprint))
        passes[fingerprint] = b64encode(sign_pass(held, key)).decode()
    return Briefing(
        community=community.identifier,
        platform_key=b64encode(key.public_key().public_bytes_raw()).decode(),
        cap=b64encode(community.signed_cap).decode(),
        passes=passes,
        size_kw=member.size_kw,
        priority=cast(PriorityName, member.priority),
        contacts=_contacts(member),
    )


def member_of(node: Node) -> CommunityMember | None:
    members = CommunityMember.objects.filter(node=node, community__group__nodes=node)
    return members.select_related("community").first()


def _is_admitted(node: Node) -> bool:
    member = member_of(node)
    if member is None:
        return False
    standing = member.community.admissions.filter(withdrawn_at=None)
    return not node.certificates.valid().exclude(pk__in=standing.values("certificate")).exists()


def _contacts(member: CommunityMember) -> list[str]:
    """At random, which makes a mesh that mixes fast."""
    others = member.community.members.exclude(pk=member.pk).exclude(address="")
    reporting = others.filter(reported_at__gte=clock.now() - SILENT_AFTER)
    addresses = list(reporting.order_by("pk").values_list("address", flat=True))
    return Random(member.pk).sample(addresses, min(CONTACTS, len(addresses)))
