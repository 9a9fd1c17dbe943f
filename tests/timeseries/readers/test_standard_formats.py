from datetime import UTC, datetime

import pytest

from timeseries.errors import InputError


def nem12_day(value, quality="A", count=48):
    return f"300,20240115,{','.join([value] * count)},{quality},,,20240116010000,"


def nem12(*records):
    return "\n".join(["100,NEM12,202401160100,MDP,RETAILER", *records, "900"])


def stream(suffix, unit="kWh"):
    return f"200,6001234567,E1E2B1Q1,1,{suffix},N1,METER1,{unit},30,"


def test_nem12_adds_up_streams_in_market_time(read_meters):
    text = nem12(
        *(stream("B1", "WH"), nem12_day("250")),
        *(stream("E1"), nem12_day(".5")),
        *(stream("E2"), nem12_day("1")),
        *(stream("Q1", "kVArh"), nem12_day("9")),
    )

    frame, summary = read_meters(text, timezone="Australia/Sydney")

    assert summary.meter_ids == ["6001234567"]
    assert summary.first_start == datetime(2024, 1, 14, 14, tzinfo=UTC)
    assert (set(frame["import_kw"]), set(frame["export_kw"])) == ({3}, {0.5})


def test_nem12_null_data_is_missing_and_a_resent_day_wins(read_meters):
    text = nem12(stream("E1"), nem12_day("1", "V"), "400,1,40,A,,", "400,41,48,N,,")
    resent = nem12(stream("E1"), nem12_day("1", "E52"), nem12_day("2"))

    assert read_meters(text)[1].missing_intervals == 8
    assert read_meters(resent)[1].import_kwh == 96


def test_nem12_flags_hold_for_a_day_or_for_some_of_its_intervals(read_meters):
    parts = ["400,1,10,A,,", "400,11,20,S14,,", "400,21,30,F52,,", "400,31,48,N,,"]
    varied = read_meters(nem12(stream("E1"), nem12_day("1", "V"), *parts))[0]
    forecast = read_meters(nem12(stream("E1"), nem12_day("1", "E52")))[0]

    assert "".join(varied["quality"]) == "M" * 10 + "E" * 20 + "X" * 18
    assert set(forecast["quality"]) == {"E"}


@pytest.mark.parametrize("count", [47, 49])
def test_nem12_day_of_the_wrong_length_is_refused(count, read_meters):
    with pytest.raises(InputError, match="Line 3 must hold 48 numbers"):
        read_meters(nem12(stream("E1"), nem12_day("1", count=count)))


def test_nem12_never_skips_a_damaged_record(read_meters):
    with pytest.raises(InputError, match="Line 3: '30' is no NEM12 record"):
        read_meters(nem12(stream("E1"), nem12_day("1").replace("300", "30"), nem12_day("1")))


def green_button_channel(number, values, flow=1, uom=72, exponent=0):
    reading = f"User/1/UsagePoint/77/MeterReading/{number}"
    intervals = "".join(
        f"<e:IntervalReading><e:timePeriod><e:duration>900</e:duration>"
        f"<e:start>{1705276800 + 900 * n}</e:start></e:timePeriod><e:value>{value}</e:value>"
        "</e:IntervalReading>"
        for n, value in enumerate(values)
    )
    return f"""
    <entry><link rel="self" href="{reading}/IntervalBlock/1"/>
      <content><e:IntervalBlock>{intervals}</e:IntervalBlock></content></entry>
    <entry><link rel="self" href="{reading}"/><link rel="related" href="ReadingType/{number}"/>
      <content><e:MeterReading/></content></entry>
    <entry><link rel="self" href="ReadingType/{number}"/><content><e:ReadingType>
      <e:flowDirection>{flow}</e:flowDirection><e:uom>{uom}</e:uom>
      <e:powerOfTenMultiplier>{exponent}</e:powerOfTenMultiplier>
    </e:ReadingType></content></entry>"""


def feed(*channels):
    names = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f"<feed {names}>{''.join(channels)}</feed>"


def test_green_button_follows_links_to_each_channel(read_meters):
    text = feed(
        green_button_channel(1, [500, 250]),
        green_button_channel(2, [0, 2], flow=19, exponent=3),
        green_button_channel(3, [250, -1750], flow=4),
        green_button_channel(4, [7, 7], uom=169),
    )

    frame, summary = read_meters(text)

    assert (summary.meter_ids, summary.first_start) == (["77"], datetime(2024, 1, 15, tzinfo=UTC))
    assert (frame["import_kw"].tolist(), frame["export_kw"].tolist()) == ([2, 1], [0, 8])


def test_green_button_readings_have_their_own_quality_or_else_their_types(read_meters):
    text = feed(green_button_channel(1, [1, 2, 3, 4]))
    for value, code in [(1, 19), (2, 8), (3, 10)]:
        flag = f"<e:ReadingQuality><e:quality>{code}</e:quality></e:ReadingQuality>"
        text = text.replace(f"<e:value>{value}<", f"{flag}<e:value>{value}<")
    by_default = text.replace("<e:uom>", "<e:defaultQuality>9</e:defaultQuality><e:uom>")

    assert "".join(read_meters(text)[0]["quality"]) == "MESM"
    assert "".join(read_meters(by_default)[0]["quality"]) == "MESE"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '<!DOCTYPE feed [<!ENTITY a "500">]>' + feed(green_button_channel(1, ["&a;"])),
            "entities",
        ),
        (feed(green_button_channel(1, [1]))[:-20], "not well formed"),
        (feed(green_button_channel(1, ["many"])), "no number"),
        ("<a>" * 99, "too deeply"),
        ("<html></html>", "not Green Button"),
    ],
    ids=range(5),
)
def test_bad_xml_is_refused(text, message, read_meters):
    with pytest.raises(InputError, match=message):
        read_meters(text)
