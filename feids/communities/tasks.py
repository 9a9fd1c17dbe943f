from celery import shared_task

from feids.communities.models import Community
from feids.communities.publishing import publish


@shared_task
def sweep_communities() -> None:
    """Carries the directory's changes into the signed caps, and moves their expiry on."""
    for community_id in Community.objects.values_list("pk", flat=True):
        publish(community_id)
