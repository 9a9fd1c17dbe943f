"""Metrics of the whole installation, read from PostgreSQL and Redis at each scrape."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

from django.conf import settings
from django.db.models import Count, Max, Min, QuerySet
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from redis import RedisError

from aggregator.alerts.lateness import Work, late_work
from aggregator.models import Event
from blockchain.models import Audit, Entry
from blockchain.sealing import unsealed_entries
from dvn.models import Order
from feids.cache import redis_client
from feids.models import Outgoing
from gridtender.runtime.processes import QUEUES
from timeseries import clock


class State(Collector):
    def collect(self) -> Iterator[GaugeMetricFamily]:
        unfinished = Event.objects.filter(due_at__isnull=False)
        by_status = dict(unfinished.order_by().values_list("status").annotate(Count("pk")))
        counts = {status: by_status.get(status, 0) for status in Event.Status.values}
        yield _gauges("unfinished_events", "Events with a step to come.", "status", counts)
        waits = {
            "event_step": _longest_wait(unfinished, "due_at"),
            "order": _longest_wait(Order.objects.filter(sent_at=None), "placed_at"),
            "outbox": _longest_wait(Outgoing.objects.filter(due_at__isnull=False), "due_at"),
            "checkpoint": _longest_wait(unsealed_entries(), "recorded_at"),
        }
        yield _gauges("overdue_seconds", "How long the oldest due work has waited.", "work", waits)
        late = late_work()
        is_late = {work.value: work in late for work in Work}
        yield _gauges("work_late", "1 while the work is late.", "work", is_late)
        entries = Entry.objects.aggregate(last=Max("seq"))["last"] or 0
        yield GaugeMetricFamily("gridtender_ledger_entries", "Entries in the ledger.", entries)
        audit = Audit.objects.last()
        is_whole = not (audit and audit.fault)
        yield GaugeMetricFamily("gridtender_ledger_whole", "0 after a failed check.", is_whole)
        queued = queued_tasks()
        yield GaugeMetricFamily("gridtender_redis_up", "0 while Redis is away.", bool(queued))
        yield _gauges("queued_tasks", "Tasks that wait for a worker.", "queue", queued)


def queued_tasks() -> dict[str, int]:
    """Empty while Redis is away."""
    with suppress(RedisError):
        redis, queues = redis_client(), sorted({*chain(*QUEUES.values())})
        lengths: Any = {queue: redis.llen(f"{settings.REDIS_PREFIX}:{queue}") for queue in queues}
        return lengths
    return {}


def _longest_wait(rows: QuerySet[Any], since: str) -> float:
    oldest = rows.aggregate(oldest=Min(since))["oldest"]
    return max(0.0, (clock.now() - oldest).total_seconds()) if oldest else 0.0


def _gauges(name: str, meaning: str, label: str, values: dict[str, Any]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"gridtender_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
