"""Who may use which topics."""

from collections.abc import Iterator
from uuid import UUID

from django.conf import settings
from django.db.models import Exists, OuterRef

from feids.directory.models import Certificate, Node, NodeQuerySet

BRIDGE_NAME = "gridtender-bridge"
SENT_BY_SITES = ("flexibility", "load", "schedule")


def admitted_nodes() -> NodeQuerySet:
    """Sites' nodes with a valid certificate, or that never had one and so use a password."""
    own = Certificate.objects.filter(node=OuterRef("pk"))
    return Node.objects.active().exclude(site=None).filter(Exists(own.valid()) | ~Exists(own))


def node_id_in(topic: str) -> UUID | None:
    try:
        node_id = UUID(name := topic.split("/", 2)[1])
    except (ValueError, IndexError):
        return None
    # The access list knows one spelling, and no other may speak for the node.
    return node_id if name == str(node_id) else None


def access_list() -> str:
    """In the format of Mosquitto's `acl_file`, which denies whatever it does not name."""
    return "\n".join(_lines()) + "\n"


def _lines() -> Iterator[str]:
    yield "# Written by Gridtender from its node directory. Changes here are lost."
    yield f"user {(settings.MQTT and settings.MQTT.username) or BRIDGE_NAME}"
    yield from (f"topic read afm/+/+/{kind}" for kind in SENT_BY_SITES)
    yield "topic write afm/+/+/activation"
    for node_id in admitted_nodes().order_by("pk").values_list("pk", flat=True):
        yield f"\nuser {node_id}"
        yield f"topic read afm/{node_id}/#"
        yield from (f"topic write afm/{node_id}/+/{kind}" for kind in SENT_BY_SITES)
