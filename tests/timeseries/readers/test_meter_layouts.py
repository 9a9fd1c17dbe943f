"""One simulated series, written as many utilities would, must always come back the same."""

from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pytest

ZONE = ZoneInfo("Europe/Brussels")
STEP = timedelta(minutes=15)


class Reading(NamedTuple):
    utc: datetime
    start: datetime
    end: datetime
    # The end on the clock that held during the interval.
    late_end: datetime
    number_in_day: int
    kw: float
    out_kw: float
    register_kwh: float


def three_days(middle):
    first = (middle - timedelta(days=1)).replace(tzinfo=ZONE).astimezone(UTC)
    stop = (middle + timedelta(days=2)).replace(tzinfo=ZONE).astimezone(UTC)
    powers = np.random.default_rng(1).integers(1, 900, ((stop - first) // STEP, 2)) / 25
    readings, register, number = [], 52_000.0, 0
    for index, (kw, out_kw) in enumerate(powers.tolist()):
        utc = first + index * STEP
        start, end = utc.astimezone(ZONE), (utc + STEP).astimezone(ZONE)
        number = number + 1 if (start.hour, start.minute) != (0, 0) else 1
        readings.append(Reading(utc, start, end, start + STEP, number, kw, out_kw, register))
        register += kw / 4
    return readings


def rows(header, line, order=list):
    return lambda readings: "\n".join([header, *map(line, order(readings))])


def days(readings):
    return [list(day) for _, day in groupby(readings, lambda r: r.start.date())]


def comma(number):
    return f"{number:.3f}".replace(".", ",")


def day_per_row_by_clock(readings):
    """Gives the repeated hour its own columns, and leaves the skipped one blank."""
    slots = [(n // 4, n % 4 * 15, 0) for n in range(96)]
    slots[12:12] = [(2, minute, 1) for minute in (0, 15, 30, 45)]
    lines = ["Date,Unit," + ",".join(f"{hour:02}:{minute:02}" for hour, minute, _ in slots)]
    for day in days(readings):
        values = {(r.start.hour, r.start.minute, r.start.fold): str(r.kw) for r in day}
        lines.append(f"{day[0].start:%Y-%m-%d},kW," + ",".join(values.get(s, "") for s in slots))
    return "\n".join(lines)


def blocks_by_direction(readings):
    lines = []
    for day in days(readings):
        for name, power in (("Delivered", lambda r: r.kw), ("Received", lambda r: r.out_kw)):
            lines += ["", f"Energy {name} time period,Usage (kilowatt-hours),Reading quality"]
            lines += [f"{r.start:%F %T} to {r.end:%F %T},{power(r) / 4}," for r in day]
    return "\n".join(lines)


def register(readings):
    last = readings[-1]
    lines = [f"{r.start:%d.%m.%Y %H:%M};{comma(r.register_kwh)}" for r in readings]
    closing = f"{last.end:%d.%m.%Y %H:%M};{comma(last.register_kwh + last.kw / 4)}"
    return "\n".join(["Zeitpunkt;Zählerstand [kWh]", *lines, closing])


IMPORT_ONLY = {
    "value first, offsets, a cost column": rows(
        "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End",
        lambda r: f"{r.kw / 4}, 3.5, {r.start.isoformat()}, {r.end.isoformat()}",
    ),
    "account block, inclusive ends": rows(
        'Address,"1 Main St, Town"\nAccount Number,1776\n\nTYPE,DATE,START TIME,END TIME,USAGE,'
        "UNITS,COST,NOTES",
        lambda r: (
            f"Electric usage,{r.start:%F,%H:%M},{r.start + timedelta(minutes=14):%H:%M},"
            f"{r.kw / 4},kWh,$0.10,"
        ),
    ),
    "newest first, twelve-hour clock": rows(
        "DateTime,Power (W),Reactive Power (var)",
        lambda r: f"{r.start:%m/%d/%Y %I:%M %p},{r.kw * 1000:.0f},7",
        reversed,
    ),
    "unnamed ends on the old clock": rows(
        "Messzeitpunkt;Verbrauch (kWh);Qualität;",
        lambda r: f"{r.late_end:%d.%m.%Y %H:%M};{comma(r.kw / 4)};G;",
    ),
    "ends on the new clock": rows(
        "MPRN,Read Value,Read Type,Read Date and End Time",
        lambda r: f"10000000000,{r.kw},Active Import Interval (kW),{r.end:%d-%m-%Y %H:%M}",
        reversed,
    ),
    "unit in the title rows": rows(
        "Identifiant PRM;Date de debut;Grandeur metier;Unite\n0123;13/05/2020;Consommation;W\n"
        "Horodate;Valeur",
        lambda r: f"{r.end.isoformat()};{r.kw * 1000:.0f}",
    ),
    "a row of units": rows(
        "Datum;von;bis;Wirkleistung;Blindleistung\n;;;kW;kvar",
        lambda r: f"{r.start:%d.%m.%y;%H:%M};{r.end:%H:%M};{comma(r.kw)};1,5",
    ),
    "numbered periods": rows(
        "Settlement Date,Settlement Period,Volume MWh",
        lambda r: f"{r.start:%d-%b-%Y},{r.number_in_day},{r.kw / 4000}",
    ),
    "Unix time": rows("id,ts,energy_wh", lambda r: f"7,{r.utc.timestamp():.0f},{r.kw * 250:.0f}"),
    "UTC beside local time": rows(
        "Local time,Time (UTC),kWh", lambda r: f"{r.start:%F %H:%M},{r.utc:%F %H:%M},{r.kw / 4}"
    ),
    "tariffs beside their total": rows(
        "start,Day kWh,Night kWh,Total kWh",
        lambda r: f"{r.start:%F %H:%M},{r.kw / 8},{r.kw / 8},{r.kw / 4}",
    ),
    "tariff columns": rows(
        "Van;Levering normaal (kWh);Levering dal (kWh)",
        lambda r: f"{r.start:%F %H:%M};" + ("{};" if r.start.hour > 6 else ";{}").format(r.kw / 4),
    ),
    "stamps a few seconds late": rows(
        "start,kW", lambda r: f"{r.start:%F %H:%M}:{int(r.kw):02},{r.kw}"
    ),
    "a total at the foot": lambda readings: (
        rows("Från;Förbrukning kWh", lambda r: f"{r.start:%F %H:%M};{comma(r.kw / 4)}")(readings)
        + "\nSumma;1 234,5"
    ),
    "cumulative register": register,
    "day per row, by the clock": day_per_row_by_clock,
    "day per row, numbered": rows(
        "MPAN,Date,Total kWh," + ",".join(f"Q{n}" for n in range(1, 97)),
        lambda day: (
            f"1200000000001,{day[0].start:%d/%m/%Y},99," + ",".join(str(r.kw / 4) for r in day)
        ),
        days,
    ),
}
TWO_WAY = {
    "grid flows among others": rows(
        "Start,Generation_kW,Grid_Feed-In_kW,Grid_Supply_kW,Overall_Consumption_kW",
        lambda r: f"{r.start:%F %T},50,{r.out_kw},{r.kw},60",
    ),
    "register rows with tariffs": rows(
        "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;Register;Volume;Eenheid;Validatiestatus",
        lambda r: "\n".join(
            f'{r.start:%d-%m-%Y;%T};{r.end:%d-%m-%Y;%T};="0541";'
            f"{name} {'Dag' if r.start.hour > 6 else 'Nacht'};{comma(kw / 4)};{unit};Geen verbruik"
            for name, kw, unit in [
                ("Afname", r.kw, "kWh"),
                ("Injectie", r.out_kw, "kWh"),
                ("Afname", 9, "kVArh"),
            ]
        ),
    ),
    "OBIS codes": rows(
        "Zeit bis;1-1:1.29.0 kWh;1-1:2.29.0 kWh;1-1:5.29.0",
        lambda r: f"{r.late_end:%d.%m.%Y %H:%M};{comma(r.kw / 4)};{comma(r.out_kw / 4)};3",
    ),
    "A+ and A-": rows(
        "Data od\tA+ [kWh]\tA- [kWh]", lambda r: f"{r.start:%F %H:%M}\t{r.kw / 4}\t{-r.out_kw / 4}"
    ),
    "a block for each day and direction": blocks_by_direction,
}


@pytest.mark.parametrize("middle", [datetime(2024, 3, 31), datetime(2024, 10, 27)], ids=str)
@pytest.mark.parametrize("layout", IMPORT_ONLY | TWO_WAY)
def test_layout_across_a_clock_change(layout, middle, read_meters):
    readings = three_days(middle)

    frame, summary = read_meters((IMPORT_ONLY | TWO_WAY)[layout](readings), timezone=ZONE.key)

    assert frame["start"].tolist() == [r.utc for r in readings]
    assert set(frame["minutes"]) == {15}
    assert frame["import_kw"].tolist() == [r.kw for r in readings]
    if layout in TWO_WAY:
        assert frame["export_kw"].tolist() == [r.out_kw for r in readings]
    else:
        assert frame["export_kw"].isna().all()
    assert summary.import_kwh == pytest.approx(sum(r.kw for r in readings) / 4)


TWO_METERS = {
    "in rows": rows(
        "LCLid,start,energy(kWh/hh)",
        lambda r: f"01,{r.start:%F %T},{r.kw / 4}\n02,{r.start:%F %T},{r.out_kw / 4}",
    ),
    "in columns": rows(
        "start,01 (kW),02 (kW),Total (kW)", lambda r: f"{r.start:%F %T},{r.kw},{r.out_kw},1"
    ),
    "in blocks": lambda readings: "\n\n".join(
        [
            rows("Meter: 01\nstart,kW", lambda r: f"{r.start:%F %T},{r.kw}")(readings),
            rows("Meter: 02\nstart,kW", lambda r: f"{r.start:%F %T},{r.out_kw}")(readings),
        ]
    ),
}


@pytest.mark.parametrize("layout", TWO_METERS)
def test_two_meters(layout, read_meters):
    readings = three_days(datetime(2024, 10, 27))

    frame, _ = read_meters(TWO_METERS[layout](readings), timezone=ZONE.key)

    assert frame.groupby("meter")["import_kw"].agg(list).to_dict() == {
        "01": [r.kw for r in readings],
        "02": [r.out_kw for r in readings],
    }
