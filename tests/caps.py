"""Generous caps for tests of costly input. They stop a runaway, and measure nothing."""

import resource
import signal
import sys
from contextlib import contextmanager

import psutil
import pytest


@contextmanager
def capped(more_mib=128, seconds=20):
    """Seconds are those of the processor, so a busy machine does not use them up."""

    def give_up(*_):
        pytest.fail(f"It took over {seconds} s of the processor's time.")

    handler, limits = (
        signal.signal(signal.SIGPROF, give_up),
        resource.getrlimit(resource.RLIMIT_DATA),
    )
    signal.setitimer(signal.ITIMER_PROF, seconds)
    if sys.platform == "linux":
        most = psutil.Process().memory_info().data + more_mib * 2**20
        resource.setrlimit(resource.RLIMIT_DATA, (most, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_DATA, limits)
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
