"""The process that plays seasons on a scratch installation, and tells of them in JSON lines."""

import json
import pickle
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from django.db import transaction

from gridtender.runtime.scratch import scratch_installation
from timeseries.errors import InputError


def main(brief: Path) -> None:
    cast, scripts = pickle.loads(brief.read_bytes())
    brief.unlink()
    with scratch_installation():
        from gridtender.simulation.rehearsal.season import play

        for script in scripts:
            # Nothing is committed, so no worker is called, and the next season starts afresh.
            with transaction.atomic():
                _tell(season=play(cast, script, _tell).to_json())
                transaction.set_rollback(True)


def _tell(**news: Any) -> None:
    print(json.dumps(news), flush=True)


if __name__ == "__main__":
    # Either of these means that whoever waited for the seasons no longer does.
    with suppress(KeyboardInterrupt, BrokenPipeError):
        try:
            main(Path(sys.argv[1]))
        except InputError as error:
            _tell(error=str(error))
