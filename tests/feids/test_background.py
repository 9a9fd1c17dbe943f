import time as wall

import pytest
from django.core.cache import cache

from feids.background import nudge, nudge_paced, nudged


class Task:
    """Stands in for Celery, on a wall clock that only its own work moves."""

    name = f"{__name__}.work"

    def __init__(self, monkeypatch):
        self.waits, self.now = [], wall.time()
        monkeypatch.setattr("timeseries.clock.real_seconds", self.time)

    def time(self):
        return self.now

    def apply_async(self, arguments, countdown):
        self.waits.append(countdown)

    def run(self, seconds):
        def work(key):
            self.now += seconds

        nudged(work)("7")


@pytest.fixture
def task(transactional_db, monkeypatch):
    cache.clear()
    return Task(monkeypatch)


def test_many_nudges_are_one_task_until_it_is_taken_up(task):
    for _ in range(3):
        nudge(task, 7)
    task.run(0)
    nudge(task, 7)
    assert task.waits == [None, None]


@pytest.mark.parametrize(("took", "idle", "wait"), [(0.2, 0, 4.8), (5, 0, 25), (0.2, 60, 0.1)])
def test_a_dear_task_rests_longer_but_never_holds_up_an_urgent_nudge(task, took, idle, wait):
    task.run(took)
    task.now += idle
    nudge_paced(task, 7, after_seconds=0.1)
    nudge_paced(task, 7, after_seconds=0.1)
    nudge(task, 7)
    assert task.waits == [pytest.approx(wait, abs=1e-3), None]


def test_an_urgent_run_adds_no_paced_one_to_that_which_waits(task):
    task.run(1)
    nudge_paced(task, 7, after_seconds=0)
    task.run(1)
    nudge_paced(task, 7, after_seconds=0)
    assert len(task.waits) == 1
    task.now += 25
    task.run(1)
    nudge_paced(task, 7, after_seconds=0)
    assert len(task.waits) == 2
