"""Telling a DSO's webhooks of each change to its requests."""

import hashlib
import json
from typing import Any

from django.dispatch import receiver

from aggregator.models import Event
from aggregator.protocols.webhooks.models import Announcement, Webhook
from aggregator.protocols.webhooks.sending import announce
from aggregator.signals import event_moved


@receiver(event_moved)
def _announce_change(event: Event, **_: Any) -> None:
    listening = Webhook.objects.filter(is_active=True, dso__retired_at=None)
    if event.dso_id is None or not (webhooks := list(listening.filter(dso=event.dso_id))):
        return
    # Imported late: workers need the API's modules for nothing else.
    from aggregator.protocols.rest.requests import (
        CongestionRequestSerializer,
        CongestionRequestViewSet,
    )

    data = CongestionRequestSerializer(CongestionRequestViewSet.queryset.get(pk=event.pk)).data
    digest = hashlib.sha256(json.dumps(data).encode()).hexdigest()
    last, _is_first = Announcement.objects.get_or_create(event=event)
    if last.digest != digest:
        change = "updated" if last.status == event.status else event.status
        announce(webhooks, f"congestion_request.{change}", data)
        last.status, last.digest = event.status, digest
        last.save()
