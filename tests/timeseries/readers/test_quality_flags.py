"""A quality is M for measured, E for estimated, S for suspect, or X for missing."""

import pytest


def hourly(header, *rows):
    lines = (f"2024-01-15T{hour:02}:00Z,{row}" for hour, row in enumerate(rows))
    return "\n".join(filter(None, [header, *lines]))


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("start,kWh,quality", ["1,OK", "0,Missing", "2, estimated ", "3,BAD", "4,"], "MXESM"),
        ("start,kWh,Status", ["1,Wahrer Wert", "2,Ersatzwert", "0,Fehlend", "1,Ungültig"], "MEXS"),
        ("start,kWh,Flag", ["1,A", "2,E", "3,S", "0,N"], "MEEX"),
        ("start,kWh,Estimated", ["1,No", "2,Yes", "3,", "4,*"], "MEME"),
        ("start,kWh,is_estimated", ["1,0", "2,1"], "ME"),
        ("start,kWh,Valid", ["1,true", "2,false"], "MS"),
        ("start,kWh,Reading type", ["1,Actual", "2,Estimated"], "ME"),
        ("start,kWh,Notes", ["1,", "2,* This data was estimated", "3,S", "4,Party"], "MEMM"),
        ("start,kWh,Status", ["1,valid", "2,not valid"], "MS"),
        ("", ["1,OK", "0,Missing", "2,OK"], "MXM"),
        ("start,Metered kWh,Estimated kWh", ["1,", ",2", "3,4"], "MEM"),
        ("start,import kWh,export kWh,quality", ["1,0,OK", "0,0,Missing"], "MX"),
        ("start,meter reading kWh,quality", ["7,A", "8,A", "9,E", "11,A", "12,A"], "MEEM"),
        ("start,meter reading kWh,quality", ["7,A", "8,A", "8,N", "11,A", "12,A"], "MXXM"),
    ],
)
def test_a_files_own_flags_are_taken(read_meters, header, rows, expected):
    frame, summary = read_meters(hourly(header, *rows), unit="kWh")

    assert "".join(frame["quality"]) == expected
    assert frame["import_kw"].isna().tolist() == [quality == "X" for quality in expected]
    assert summary.missing_intervals == expected.count("X")
    assert not any("not known" in warning for warning in summary.warnings)


def test_each_meters_column_may_have_its_own_flags(read_meters):
    text = hourly("start,shop kWh,status,mill kWh,status", "1,OK,0,Missing", "2,E,3,OK")

    frame = read_meters(text)[0]

    assert frame.groupby("meter")["quality"].sum().to_dict() == {"shop": "ME", "mill": "XM"}


def test_a_measurement_outranks_an_estimate_of_its_time_in_either_order(read_meters):
    rows = ["2024-01-15T00:00Z,1,A", "2024-01-15T00:00Z,9,E", "2024-01-15T01:00Z,2,A"]
    for ordered in (rows, rows[::-1]):
        frame = read_meters("\n".join(["start,kWh,quality", *ordered]))[0]
        assert frame["import_kw"].tolist() == [1, 2]


def test_a_flag_that_is_not_known_is_reported(read_meters):
    frame, summary = read_meters(hourly("start,kWh,quality", "1,OK", "2,Z81"))

    assert "".join(frame["quality"]) == "MM"
    assert "'quality' are not known" in summary.warnings[0]
    assert "first on line 3" in summary.warnings[0]


def test_an_error_code_is_handed_on_but_is_in_no_total(read_meters):
    frame, summary = read_meters(hourly("start,kWh", 1, 2, 16777.215, 3))

    assert frame["import_kw"].tolist() == [1, 2, 16777.215, 3]
    assert (summary.import_kwh, summary.missing_intervals) == (6, 1)
    assert "suspect" in summary.warnings[0]
