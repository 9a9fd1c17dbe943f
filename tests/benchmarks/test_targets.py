"""A benchmark says which of its figures fall short. No benchmark is run here."""

import json
import math
from importlib import import_module

import pytest

from benchmarks import planner
from benchmarks.__main__ import NAMES, main
from benchmarks._targets import Target, at_least, at_most, below, between, missed, verdict

GOOD = {"speedup": 20, "gap_percent": 0.5, "growth": 3.4, "peak_memory_mb": 506, "chance": 0.95}


@pytest.mark.parametrize(
    ("target", "met", "short"),
    [
        (at_least(20), [20, 140], [19.9]),
        (at_most(0), [0, -3], [1]),
        (below(200), [199.9], [200]),
        (between(75, 85), [75, 85], [74.9, 85.1]),
    ],
)
def test_a_target_is_met_up_to_its_edge_and_never_by_a_figure_that_is_absent(target, met, short):
    for figure in met:
        assert missed({"x": figure}, {"x": target}) == []
    for figures in [{}, *({"x": figure} for figure in [*short, math.nan, None])]:
        assert missed(figures, {"x": target}) == ["x"]


@pytest.fixture
def bench(monkeypatch, capsys):
    def printed(figures, *flags):
        monkeypatch.setattr(planner, "run", lambda data: print("progress") or figures)
        monkeypatch.setattr("sys.argv", ["bench", "planner", *flags])
        main()
        return capsys.readouterr()

    return printed


def test_the_report_ends_with_what_falls_short(bench):
    lines = bench(GOOD | {"speedup": 12.5, "growth": 16}).out.splitlines()
    assert lines[0] == "speedup: 12.5 (target: at least 20)"
    assert lines[-3:] == [
        "chance: 0.95",
        "Falls short: speedup is 12.5, and should be at least 20.",
        "Falls short: growth is 16, and should be at most 15.",
    ]
    assert bench(GOOD).out.endswith("Every target is met.\n")
    assert verdict(GOOD, {}) == "This benchmark has no targets."


def test_json_is_one_flat_object_that_names_what_falls_short(bench):
    figures = GOOD | {"speedup": 12.5, "growth": 16}
    printed = bench(figures, "--json")
    assert json.loads(printed.out) == figures | {"targets_missed": "speedup growth"}
    assert "Falls short: growth" in printed.err
    assert json.loads(bench(GOOD, "--json").out)["targets_missed"] == ""


@pytest.mark.parametrize("name", NAMES)
def test_every_benchmark_states_its_targets(name):
    targets = import_module(f"benchmarks.{name}").TARGETS
    assert {type(each) for each in targets.values()} <= {Target}
