"""Run one benchmark: a public module or package here, whose `run(data)` returns its figures."""

import argparse
import contextlib
import importlib
import json
import pkgutil
import sys
from pathlib import Path

from timeseries.errors import InputError

HERE = Path(__file__).parent


def main() -> None:
    names = [m.name for m in pkgutil.iter_modules([str(HERE)]) if not m.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="./run bench")
    parser.add_argument("name", choices=names)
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
            figures = importlib.import_module(f"benchmarks.{options.name}").run(options.data)
    except InputError as error:
        sys.exit(f"Error: {error}")
    if options.json:
        print(json.dumps(figures))
    else:
        for key, value in figures.items():
            print(f"{key}: {value}")


if __name__ == "__main__":
    main()
