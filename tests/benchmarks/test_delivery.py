from aggregator.planning.guard import Guard
from benchmarks import delivery


def test_standby_makes_good_an_outage():
    figures = delivery.measure_delivery([0])
    assert figures["delivered_percent"] >= 97 > figures["delivered_percent_without_matchmaking"]


def test_pandapower_finds_violations_only_without_the_grid_check(monkeypatch):
    # So many fail that sites beyond the standby, which the plan has not checked, are needed.
    monkeypatch.setattr(delivery, "FAIL_SHARE", 0.5)
    assert delivery.measure_delivery([0])["violations"] == 0
    monkeypatch.setattr(Guard, "is_safe", lambda *_: True)
    assert delivery.measure_delivery([0])["violations"] > 0
