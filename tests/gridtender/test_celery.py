from itertools import chain

from gridtender.celery import SCHEDULE, app
from gridtender.runtime.processes import QUEUES


def queue_of(task):
    return app.amqp.router.route({}, task)["queue"].name


def test_every_scheduled_task_exists_and_long_work_stays_away_from_events():
    app.loader.import_default_modules()
    assert set(SCHEDULE) <= set(app.tasks)
    assert queue_of("aggregator.events.lifecycle.advance_event") == "events"
    assert queue_of("aggregator.events.watching.monitor_event") == "watch"
    assert queue_of("aggregator.events.watching.sweep_monitoring") == "watch"
    assert queue_of("dvn.tasks.serve_node") in QUEUES["watch"]
    assert "events" not in QUEUES["watch"]
    assert queue_of("aggregator.events.tasks.rank_alternatives") == "bulk"


def test_some_worker_serves_every_queue():
    app.loader.import_default_modules()
    assert set(map(queue_of, app.tasks)) == set(chain(*QUEUES.values()))
