import os

from celery import Celery

from timeseries import clock

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "gridtender.settings")
# System checks would import every view into every worker.
os.environ.setdefault("CELERY_SKIP_CHECKS", "1")

app = Celery("gridtender")
app.config_from_object("django.conf:settings", namespace="CELERY")
app.autodiscover_tasks()


def route(name: str, *_: object, **__: object) -> dict[str, str]:
    """Long work has a worker of its own, so that it never delays an event."""
    task = app.tasks[name]
    usual = "bulk" if getattr(task, "is_bulk", False) else "events"
    return {"queue": getattr(task, "runs_in", usual)}


def every(seconds: float, task: str) -> dict[str, object]:
    """A schedule entry, in seconds of the product's clock. Missed runs do not pile up."""
    wall_seconds = max(1.0, seconds / clock.speed())
    return {"task": task, "schedule": wall_seconds, "options": {"expires": wall_seconds * 5}}


SCHEDULE = {
    "aggregator.alerts.tasks.forget_alerts": 6 * 3600,
    "aggregator.alerts.tasks.pulse_monitoring": 15,
    "aggregator.alerts.tasks.pulse_planning": 15,
    "aggregator.billing.tasks.sweep_documents": 3600,
    "aggregator.digests.tasks.sweep_digests": 300,
    "aggregator.events.watching.sweep_monitoring": 30,
    "aggregator.protocols.peers.desk.clear_desks": 3600,
    "feids.protocols.openadr.v3.notifications.forget_documents": 3600,
    "feids.communities.tasks.sweep_communities": 15,
    "feids.outbox.queue.sweep_outbox": 5,
    "aggregator.events.tasks.sweep_events": 5,
    "aggregator.protocols.uftp.tasks.sweep_trades": 10,
    "aggregator.protocols.uftp.tasks.sweep_prognoses": 300,
    "blockchain.tasks.audit_ledger": 3600,
    "blockchain.tasks.seal_ledger": 60,
    "blockchain.tasks.watch_sealing": 600,
    "aggregator.tasks.sweep_jobs": 120,
    "dvn.tasks.sweep_orders": 15,
    "feids.readings.imports.tasks.sweep_uploads": 30,
    "feids.readings.deliveries.learn_metering": 15 * 60,
    "feids.readings.tasks.check_recent_readings": 15 * 60,
    "feids.readings.tasks.check_older_readings": 6 * 3600,
    "feids.protocols.mqtt.tasks.expire_side_readings": 6 * 3600,
    "feids.readings.imports.tasks.forget_uploads": 6 * 3600,
    "aggregator.tasks.expire_readings": 6 * 3600,
    "gridtender.simulation.runs.tasks.sweep_runs": 30,
}
app.conf.task_routes = [route]
app.conf.beat_schedule = {task: every(seconds, task) for task, seconds in SCHEDULE.items()}
