import json

import pandapower as pp
import pytest
from django.core.management import call_command

from tests.grid.examples import feeder33, solved
from timeseries.errors import InputError

# Table 2 of Venizelou et al. (2023), "DSO-Aggregator Demand Response Cooperation Framework".
PUBLISHED = """\
site,price,penalty,min_kwh,max_kwh,avg_kwh,reliability,absolute_fairness,capacity_fairness
121CA,0.0926,0.0154,28,32,32,0.55,0.77,0.82
122CA,0.0760,0.0127,25,30,29,0.67,0.62,0.72
123CA,0.0841,0.0147,41,45,43,0.73,0.69,0.73
124CA,0.0777,0.0130,38,44,42,0.81,0.73,0.69
124CB,0.1013,0.0169,52,59,58,0.59,0.81,0.53
125CA,0.0976,0.0163,25,27,26,0.66,0.59,0.52
126CA,0.0768,0.0128,33,37,33,0.71,0.79,0.69
127CA,0.0890,0.0148,28,28,28,0.68,0.83,0.72
"""


@pytest.fixture
def run(tmp_path, capsys):
    def run(offers, arguments):
        (path := tmp_path / "offers.csv").write_text(offers)
        call_command("plan", str(path), "--minutes", "30", *arguments.split())
        output = capsys.readouterr().out
        return json.loads(output) if "--json" in arguments else output

    return run


def volumes(report):
    return {row["site"]: row["kwh"] for row in report["allocations"]}


def test_the_three_best_plans_are_those_of_the_paper_s_table_3(run):
    report = run(PUBLISHED, "--energy-kwh 138 --policy published --alternatives 2 --json")
    ranked = [report, *report["alternatives"]]
    assert list(map(volumes, ranked)) == [
        {"122CA": 29, "124CA": 44, "126CA": 37, "127CA": 28},
        {"121CA": 29, "124CA": 44, "126CA": 37, "127CA": 28},
        {"122CA": 25, "123CA": 41, "124CA": 38, "126CA": 34},
    ]
    assert [one["cost"] for one in ranked] == pytest.approx([10.956, 11.438, 10.912], abs=1e-3)
    assert (report["objective"], report["bound"]) == pytest.approx((29.0271, 29.0271), abs=1e-4)
    assert (report["status"], report["shortfall_kwh"]) == ("planned", 0)


def test_a_need_below_every_minimum_is_met_by_the_smallest_excess(run):
    assert volumes(run(PUBLISHED, "--energy-kwh 5 --policy published --json")) == {"122CA": 25}


def test_a_shortfall_is_reported_with_all_that_is_on_offer(run):
    report = run(PUBLISHED, "--energy-kwh 400 --exclude 127CA --json")
    assert (report["status"], report["shortfall_kwh"], report["firm_kwh"]) == ("short", 126, 274)
    assert "127CA: excluded by the operator" in run(PUBLISHED, "--energy-kwh 9 --exclude 127CA")


def test_with_a_grid_and_no_energy_it_clears_the_violations(run, tmp_path):
    net = feeder33(0.205)
    pp.to_json(net, path := str(tmp_path / "feeder.json"))
    offers = "site,price,max_kwh,bus\na,0.08,100,23\nb,0.2,100,24\n"
    report = run(offers, f"--grid {path} --policy cheapest --json")
    assert list(volumes(report)) == ["a"]
    net.load.loc[net.load.bus == 23, "scaling"] = 1 - 2 * volumes(report)["a"] / 420
    assert 99.98 < solved(net).res_line.loading_percent.max() <= 100


def test_feed_in_that_breaks_a_limit_is_curtailed(run, tmp_path):
    net = feeder33()
    pv = pp.create_sgen(net, 17, 3.5)
    pp.to_json(net, path := str(tmp_path / "feeder.json"))
    report = run("site,price,max_kwh,bus\npv,0.08,1500,17\n", f"--grid {path} --json")
    net.sgen.loc[pv, "p_mw"] -= 2 * volumes(report)["pv"] / 1000
    assert (report["status"], report["increase"]) == ("planned", True)
    assert 1.0999 < solved(net).res_bus.vm_pu.max() <= 1.1


def test_standby_is_shown_apart_and_counts_only_behind_a_live_meter(run):
    offers = "site,price,max_kwh,reliability,live_meter\na,0.05,1000,0.8,yes\nb,0.07,500,0.9,\n"
    report = run(offers, "--energy-kwh 100 --correlation 0 --json")
    assert (volumes(report), report["standby"]) == ({"a": 100}, [{"site": "b", "kwh": 100}])
    assert (report["cost"], report["chance"], report["left_out"]) == (5, 0.98, [])
    text = run(offers.replace("yes", "No"), "--energy-kwh 100")
    assert "is 80%. It is below the aim because no live meter" in text
    assert "On standby\n  b: 100.00 kWh" in text


def test_sites_of_one_vendor_are_less_of_a_reserve_for_each_other(run):
    offers = "site,price,max_kwh,vendor\na,0.05,10,Cloud\nb,0.07,10,{}\n"
    same, other = (run(offers.format(v), "--energy-kwh 9 --json") for v in ("cloud ", "Own"))
    assert same["chance"] < other["chance"] - 0.01


@pytest.mark.parametrize(
    ("old", "new", "arguments", "message"),
    [
        ("0.0760", "cheap", "--energy-kwh 9", "Line 3, column .price"),
        ("25,30", "35,30", "--energy-kwh 9", "Line 3, .* above max_kwh"),
        ("0.67", "67", "--energy-kwh 9", "Line 3, .* at most 1"),
        ("122CA", "121CA", "--energy-kwh 9", "occurs 2 times"),
        ("max_kwh", "most", "--energy-kwh 9", "max_kwh"),
        ("penalty", "device_kind", "--energy-kwh 9", "Line 2, .* load, pv, wind, battery"),
        ("", "", "--energy-kwh 9 --correlation 2", "correlations must be"),
        ("", "", "", "Give --energy-kwh"),
        ("", "", "--energy-kwh nan", "0 or more"),
        ("", "", "--energy-kwh 9 --minutes 0", "--minutes"),
        ("", "", "--energy-kwh 9 --pin nobody", "nobody is not among"),
    ],
)
def test_bad_input_is_refused_with_its_place(run, old, new, arguments, message):
    with pytest.raises(InputError, match=message):
        run(PUBLISHED.replace(old, new, 1), arguments)


def test_an_encoding_and_a_decimal_mark_can_be_stated(tmp_path, capsys):
    (path := tmp_path / "offers.csv").write_bytes(
        "site;price;max_kwh\n食堂;0,1;1.500\n".encode("gbk")
    )
    options = "--minutes 30 --energy-kwh 1200 --policy cheapest --encoding gbk --decimal , --json"
    call_command("plan", str(path), *options.split())
    assert json.loads(capsys.readouterr().out)["allocations"] == [{"site": "食堂", "kwh": 1200}]
