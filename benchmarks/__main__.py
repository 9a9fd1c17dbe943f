"""Run one benchmark, and say which of its figures fall short.

A benchmark is a public module or package here, with `run(data)` and `TARGETS`.
"""

import argparse
import contextlib
import importlib
import json
import pkgutil
import sys
from pathlib import Path

from benchmarks._targets import missed, verdict
from timeseries.errors import InputError

HERE = Path(__file__).parent
NAMES = [m.name for m in pkgutil.iter_modules([str(HERE)]) if not m.name.startswith("_")]


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run bench")
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--data",
        type=Path,
        default=HERE.parent.parent / "shared" / "data",
        help="the folder of real data sets, for the benchmarks that need them",
    )
    options = parser.parse_args()
    try:
        with contextlib.redirect_stdout(sys.stderr):
            benchmark = importlib.import_module(f"benchmarks.{options.name}")
            figures = benchmark.run(options.data)
    except InputError as error:
        sys.exit(f"Error: {error}")
    targets = benchmark.TARGETS
    if options.json:
        print(json.dumps({**figures, "targets_missed": " ".join(missed(figures, targets))}))
    else:
        for key, value in figures.items():
            target = f" (target: {targets[key].words})" if key in targets else ""
            print(f"{key}: {value}{target}")
    print(verdict(figures, targets), file=sys.stderr if options.json else sys.stdout)


if __name__ == "__main__":
    main()
