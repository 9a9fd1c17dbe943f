import io
from datetime import timedelta

import pandas as pd
import pytest

from timeseries.errors import InputError
from timeseries.readers import ReadOptions, read_columns, read_prices, read_weather


def file(text):
    return io.BytesIO(text.encode())


def hourly(header, *rows):
    return file("\n".join([header, *(f"2024-06-15T{h:02}:00Z,{r}" for h, r in enumerate(rows))]))


def test_named_columns_come_back_sorted_in_utc():
    text = ",Load,Temp\n2024-01-15 01:15+01:00,-2,\n2024-01-15 01:00+01:00,1,3.5\n"

    table = read_columns(file(text), ["load", "temp"])

    assert table.frame.index[0] == pd.Timestamp("2024-01-15T00:00Z")
    assert table.frame.fillna(99).to_dict("list") == {"load": [1, -2], "temp": [3.5, 99]}
    assert table.interval == timedelta(minutes=15)


def test_a_row_of_units_leaves_the_names_alone():
    table = read_columns(hourly("start,load,temp\n-,kW,°C", "1,5", "2,6"), ["temp"])

    assert table.frame["temp"].tolist() == [5, 6]


def test_an_unknown_column_lists_the_known_ones():
    with pytest.raises(InputError, match=r"no column 'kw'\. Its columns are 'start', 'load'"):
        read_columns(hourly("start,load", 1, 2), ["kw"])


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("29.03.2020", [(1, "5.5"), (2, ""), (3, "-1"), (4, "0"), (5, "9")], "2020-03-29T00:00Z"),
        ("25.10.2020", [(1, "5.5"), (2, "-1"), (2, "0"), (3, "9")], "2020-10-24T23:00Z"),
    ],
)
def test_entsoe_csv_across_clock_changes(day, hours, first):
    lines = [f'"{day} 0{h}:00 - {day} 0{h + 1}:00","{price}","EUR"' for h, price in hours]
    header = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"'

    prices = read_prices(file("\n".join([header, *lines])))

    assert prices.frame.index.tolist() == pd.date_range(first, periods=4, freq="h").tolist()
    assert prices.frame["price_per_kwh"].tolist() == [0.0055, -0.001, 0, 0.009]
    assert prices.currency == "EUR"


def test_a_price_unit_is_read_or_asked():
    in_cents = read_prices(hourly("start,Preis (EUR ct/kWh)", 12, -1))
    stated = read_prices(hourly("start,price", 120, -10), ReadOptions(unit="GBP/MWh"))

    assert in_cents.frame.equals(stated.frame)
    assert (stated.currency, stated.frame["price_per_kwh"].tolist()) == ("GBP", [0.12, -0.01])
    with pytest.raises(InputError) as raised:
        read_prices(hourly("start,price", 1, 2))
    assert raised.value.field == "unit"


def series(hours, minutes, prices, curve="A03", auction=1):
    sequence = "classificationSequence_AttributeInstanceComponent.position"
    points = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in prices.items()
    )
    return f"""<TimeSeries><currency_Unit.name>EUR</currency_Unit.name>
      <price_Measure_Unit.name>MWH</price_Measure_Unit.name>
      <{sequence}>{auction}</{sequence}><curveType>{curve}</curveType>
      <Period><timeInterval><start>2025-09-30T{hours[0]}:00Z</start>
        <end>2025-09-30T{hours[1]}:00Z</end></timeInterval>
        <resolution>PT{minutes}M</resolution>{points}</Period></TimeSeries>"""


def entsoe(*parts, **options):
    text = (
        f'<Publication_MarketDocument xmlns="urn:x">{"".join(parts)}</Publication_MarketDocument>'
    )
    prices = read_prices(file(text), ReadOptions(**options))
    return (prices.frame["price_per_kwh"] * 1000).round(6).fillna(-99).tolist(), prices


def test_entsoe_xml_repeats_omitted_prices_only_in_curve_type_a03():
    assert entsoe(series((10, 14), 60, {1: 50, 3: -5}))[0] == [50, 50, -5, -5]
    assert entsoe(series((10, 14), 60, {1: 50, 3: -5}, "A01"))[0] == [50, -99, -5, -99]


def test_entsoe_xml_with_mixed_resolutions():
    values, prices = entsoe(series((11, 12), 15, {1: 7, 4: 8}), series((10, 11), 60, {1: 50}))

    assert values == [50, 7, 7, 7, 8]
    assert (prices.end - prices.frame.index).seconds.tolist() == [3600, 900, 900, 900, 900]


def test_entsoe_xml_prefers_the_first_auction():
    parts = series((10, 11), 15, {1: 7}, auction=2), series((10, 11), 60, {1: 50})

    assert entsoe(*parts)[0] == [50]
    assert entsoe(*parts, interval_minutes=15)[0] == [7, 7, 7, 7]


def test_entsoe_refusal_is_passed_on():
    with pytest.raises(InputError, match="No matching data"):
        entsoe("<Reason><text>No matching data found</text></Reason>")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "temperature_2m (°C),cloud_cover (%),shortwave_radiation (W/m²),wind_speed_10m (km/h)",
            "20,50,500,36",
        ),
        (
            "Dew point F,Temp F,Clouds okta,GHI J/cm2,Wind direction,Wind mph",
            "1,68,4,180,270,22.36936",
        ),
        ("t2m,tcc,Irradiance kWh/m2,wind_m_s", "293.15,0.5,0.5,10"),
    ],
)
def test_weather_units_are_converted(header, row):
    weather = read_weather(hourly(f"start,{header}", row, row))

    assert weather.frame.iloc[0].to_dict() == pytest.approx(
        {"temperature_c": 20, "cloud_cover": 0.5, "irradiance_w_m2": 500, "wind_m_s": 10}
    )


def test_a_weather_unit_is_asked_and_impossible_values_are_missing():
    rows = [41, 41, -9999, 41, 41, 41]
    with pytest.raises(InputError) as raised:
        read_weather(hourly("start,temp", *rows))

    weather = read_weather(
        hourly("start,x", *rows), columns={"temperature": "x"}, units={"temperature": "F"}
    )

    assert raised.value.field == "units"
    assert weather.frame["temperature_c"].dropna().tolist() == [5] * 5
