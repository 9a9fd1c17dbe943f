from aggregator.planning.guard import Guard
from benchmarks.delivery import measure_delivery


def test_pandapower_finds_violations_only_without_the_grid_check(monkeypatch):
    checked = measure_delivery(events=1)
    assert checked["violations"] == 0
    assert checked["delivered_percent"] >= 97 > checked["delivered_percent_without_matchmaking"]
    monkeypatch.setattr(Guard, "is_safe", lambda *_: True)
    assert measure_delivery(events=1)["violations"] > 0
