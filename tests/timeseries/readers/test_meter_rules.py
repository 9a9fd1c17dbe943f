import io
import random
from datetime import UTC, datetime, timedelta

import pytest

from timeseries.errors import InputError
from timeseries.readers import MeterReader


def hourly(values, header="start,kWh"):
    return "\n".join([header, *(f"2024-01-15T{h:02}:00Z,{v}" for h, v in enumerate(values))])


def known(column):
    return [None if value != value else value for value in column]


QUESTIONS = {
    "timezone": ("start,kW\n2024-01-15 00:00,1\n2024-01-15 01:00,2", "UTC"),
    "unit": (hourly([1, 2], "start,value"), "kWh"),
    "date_order": ("start_utc,kW\n01/02/2024 00:00,1\n01/02/2024 01:00,2", "dmy"),
    "decimal": (hourly(['"1,000"', '"2,000"']), ","),
    "interval_minutes": (hourly([3]), 60),
    "cumulative": (hourly([500, 501, 503]), True),
    "columns": (hourly(["A,1,5", "A,2,5"], "start,meter,raw kWh,fixed kWh"), ["raw_kwh"]),
    "meter_column": (
        "start,shop,kW\n"
        + "".join(f"2024-01-15T0{h}:00Z,{s}\n" for h in "012" for s in ("A,1", "B,0")),
        "shop",
    ),
}


@pytest.mark.parametrize("option", QUESTIONS)
def test_what_is_ambiguous_is_asked_by_the_option_that_settles_it(option, read_meters):
    text, answer = QUESTIONS[option]

    with pytest.raises(InputError) as raised:
        read_meters(text)

    assert raised.value.field == option
    assert read_meters(text, **{option: answer})[1].import_kwh == 3


def test_an_assumed_label_is_reported_and_can_be_stated(read_meters):
    text = hourly([1, 2], "time,kWh")

    assumed, stated = read_meters(text)[1], read_meters(text, label="end")[1]

    assert "read as the start" in assumed.warnings[0]
    assert (stated.first_start, stated.warnings) == (datetime(2024, 1, 14, 23, tzinfo=UTC), [])


@pytest.mark.parametrize(
    ("title", "kwh"),
    [
        ("Consumo K Wh", 8),
        ("kW h", 8),
        ("energykWh", 8),
        ("Energia w kWh", 8),
        ("kWh/h", 4),
        ("Watts", 0.004),
    ],
)
def test_spellings_of_units(title, kwh, read_meters):
    text = f"start_utc,{title}\n2024-01-15 00:00,5\n2024-01-15 00:30,3"

    assert read_meters(text)[1].import_kwh == kwh


def test_row_numbers_are_not_meters(read_meters):
    rows = "".join(f"{hour},2024-01-15,0{hour}:00,2\n" for hour in range(5))

    _, summary = read_meters("id,date,time,kWh\n" + rows, timezone="UTC")

    assert (summary.meter_ids, summary.import_kwh) == ([""], 10)


def test_missing_is_never_zero(read_meters):
    text = hourly([1, "", "n/a", 0, 9, 2]).replace("2024-01-15T04:00Z,9\n", "")

    frame, summary = read_meters(text)

    assert known(frame["import_kw"]) == [1, None, None, 0, 2]
    assert (summary.readings, summary.missing_intervals) == (3, 3)
    assert [point.import_kw for point in summary.preview] == [1, None, None, 0, None, 2]


def test_a_signed_channel_is_split_into_import_and_export(read_meters):
    frame, _ = read_meters(hourly([2, -3]))

    assert (known(frame["import_kw"]), known(frame["export_kw"])) == ([2, 0], [0, 3])


def test_a_lone_channel_can_be_stated_to_be_export(read_meters):
    assert read_meters(hourly([2, 3]), direction="export")[1].export_kwh == 5


def test_a_repeated_time_keeps_its_last_value(read_meters):
    frame, summary = read_meters(hourly([1, 2, 3]) + "\n2024-01-15T01:00Z,7\n2024-01-15T02:00Z,")

    assert known(frame["import_kw"]) == [1, 7, 3]
    assert "first on line 3" in summary.warnings[0]


def test_a_register_that_drops_out_makes_no_spike(read_meters):
    frame, _ = read_meters(hourly([900, 901, 0, 904, 906], "time,Meter reading kWh"))

    assert known(frame["import_kw"]) == [1, None, None, 2]


def test_a_meter_may_change_its_interval(read_meters):
    minutes = [*range(0, 1440, 60), *range(1440, 2880, 15)]
    times = [datetime(2024, 1, 15) + timedelta(minutes=minute) for minute in minutes]

    frame, _ = read_meters("start_utc,kWh\n" + "".join(f"{time},1\n" for time in times))

    assert known(frame["import_kw"]) == [1] * 24 + [4] * 96


def test_daily_totals_follow_the_local_day(read_meters):
    text = "Date,kWh\n2024-10-26,48\n2024-10-27,50\n2024-10-28,48"

    frame, _ = read_meters(text, timezone="Europe/Paris")

    assert (frame["minutes"] / 60).tolist() == [24, 25, 24]
    assert known(frame["import_kw"]) == [2, 2, 2]


def test_hours_numbered_by_the_clock_skip_the_missing_one(read_meters):
    hours = "".join(f"ES1;31/03/2024;{hour};0,5\n" for hour in range(1, 25) if hour != 3)

    _, summary = read_meters("CUPS;Fecha;Hora;Consumo_kWh\n" + hours, timezone="Europe/Madrid")

    assert summary.first_start == datetime(2024, 3, 30, 23, tzinfo=UTC)
    assert summary.last_end == datetime(2024, 3, 31, 22, tzinfo=UTC)
    assert (summary.readings, summary.warnings) == (23, [])


def test_blocks_with_one_title_are_told_apart_by_their_values(read_meters):
    _, summary = read_meters("\n\n".join(map(hourly, ([0, -4, -1], [3, 1, 2], [3, -3, 1]))))

    assert (summary.import_kwh, summary.export_kwh) == (6, 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hourly([1, "2x", 3]), "Line 3, column 'kWh': '2x' is not a number"),
        (hourly([1, "inf", 3]), "Line 3"),
        (hourly(["1,5", "2,5"]), "Line 2 has 3 cells"),
        (hourly([1] * 9).replace("01-15T00", "02-30T00"), "Line 2, column 'start'"),
        (hourly([1] * 9).replace("T01", "T71"), "Line 3, column 'start'"),
        (hourly([1] * 9).replace("2024", "0024", 1), "Line 2 lies outside"),
        (hourly(["5.41449E+17,1"] * 2, "start,EAN,kW"), "rounded"),
        (hourly(["", "", "", ""]), "no readings"),
        ("site,price\nA,1", "no rows with a date"),
    ],
)
def test_bad_rows_are_refused(text, message, read_meters):
    with pytest.raises(InputError, match=message):
        read_meters(text)


@pytest.mark.parametrize("seed", range(3))
def test_shuffled_rows_come_back_whole_in_bounded_chunks(seed, monkeypatch):
    monkeypatch.setattr("timeseries.tables.delimited._OPENING_CHARACTERS", 500)
    monkeypatch.setattr("timeseries.tables.delimited._BLOCK_CHARACTERS", 5000)
    monkeypatch.setattr("timeseries.readers.spool.GROUP_RECORDS", 100)
    monkeypatch.setattr("timeseries.readers.spool._BUCKETS", 16)
    monkeypatch.setattr("timeseries.readers.meters.GROUP_RECORDS", 100)
    chance, midnight = random.Random(seed), datetime(2024, 1, 15)
    truth = {
        (f"M{meter}", midnight + timedelta(hours=hour)): (
            chance.randrange(99),
            chance.randrange(99),
        )
        for meter in range(40)
        for hour in range(24)
    }
    lines = [
        f"{meter},{start},{name},{kw}"
        for (meter, start), flows in truth.items()
        for name, kw in zip(("import", "export"), flows, strict=True)
    ]
    chance.shuffle(lines)
    content, progress = "\n".join(["meter,start_utc,direction,kW", *lines]).encode(), []

    chunks = list(MeterReader(io.BytesIO(content), on_progress=progress.append))

    found = [
        ((c.meter_ids[c.meter[i]], c.start[i].item()), (c.import_kw[i], c.export_kw[i]))
        for c in chunks
        for i in range(len(c))
    ]
    assert sorted(found) == sorted(truth.items())
    assert max(map(len, chunks)) <= 100
    assert progress == sorted(progress)
    assert progress[-1] == 1
