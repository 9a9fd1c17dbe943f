"""Running a rehearsal. Its seasons are played in processes of their own, as each sets the clock."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from pathlib import Path

from gridtender.simulation.rehearsal.casting import Casting
from gridtender.simulation.rehearsal.results import Rehearsal, Season
from gridtender.simulation.rehearsal.script import Cast, Script
from timeseries.errors import InputError

OTHER_SEEDS = 2
MOST_PROCESSES = 4
# Called with the events that have been played, and the number in all.
Progress = Callable[[int, int], object]


def rehearse(cast: Cast, script: Script, *, in_full: bool, on_progress: Progress) -> Rehearsal:
    """`in_full` adds what a report needs: other seeds, a placebo season and the firm offer.

    An exception from `on_progress` stops it.
    """
    casting = Casting(cast, script)
    script = casting.with_order()
    scripts = [script]
    if in_full:
        scripts += [replace(script, seed=(script.seed + n + 1) % 2**32) for n in range(OTHER_SEEDS)]
        scripts += [replace(script, is_placebo=True)] * (not script.is_placebo)
    season, *others = play_seasons(casting.cast, scripts, on_progress)
    return Rehearsal(
        cast.timezone,
        cast.currency,
        casting.firm_kw,
        season,
        other_seeds=tuple(others[:OTHER_SEEDS]),
        placebo=season if script.is_placebo else next(iter(others[OTHER_SEEDS:]), None),
        firm_offer=casting.firm_offer() if in_full else None,
        warnings=tuple(casting.warnings),
    )


def play_seasons(cast: Cast, scripts: Sequence[Script], on_progress: Progress) -> list[Season]:
    processes = min(len(scripts), os.cpu_count() or 1, MOST_PROCESSES)
    played, events = count(1), sum(script.events for script in scripts)
    on_progress(0, events)

    def follow(stage: subprocess.Popen[bytes]) -> list[Season]:
        seasons = []
        for news in map(json.loads, stage.stdout or ()):
            if "error" in news:
                raise InputError(news["error"])
            if "season" in news:
                seasons.append(Season.from_json(news["season"]))
            else:
                on_progress(next(played), events)
        if stage.wait():
            raise InputError("The rehearsal stopped before its end. The log says why.")
        return seasons

    with (
        tempfile.TemporaryDirectory(prefix="gridtender-rehearsal-") as folder,
        ThreadPoolExecutor(processes) as threads,
        ExitStack() as stack,
    ):
        stages = []
        for number in range(processes):
            # Read only by our own process, from a folder that nobody else can open.
            (brief := Path(folder, str(number))).write_bytes(
                pickle.dumps((cast, scripts[number::processes]))
            )
            command = [sys.executable, "-P", "-m", f"{__package__}.stage", str(brief)]
            # In a session of its own, so that it can clear up after a worker that was killed.
            stage = subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True)
            stages.append(stack.enter_context(stage))
            stack.callback(stage.terminate)
        by_stage = list(threads.map(follow, stages))
    return [by_stage[n % processes][n // processes] for n in range(len(scripts))]
