from gridtender.celery import SCHEDULE, app


def queue_of(task):
    return app.amqp.router.route({}, task)["queue"].name


def test_every_scheduled_task_exists_and_long_work_stays_away_from_events():
    app.loader.import_default_modules()
    assert set(SCHEDULE) <= set(app.tasks)
    assert queue_of("aggregator.tasks.advance_event") == "events"
    assert queue_of("aggregator.tasks.rank_alternatives") == "bulk"
