import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feids.protocols.mappings.rules import read_rules
from feids.protocols.mappings.translation import translate
from timeseries.errors import InputError

RULES = {
    "format": "json",
    "rows": "*",
    "time": {"path": "t"},
    "minutes": 15,
    "power_kw": {"path": "p", "unit": "kW"},
}
NOON = "2030-06-12T12:00:00Z"


def translated(payload, **changes):
    rules = {name: rule for name, rule in (RULES | changes).items() if rule is not None}
    content = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return translate(read_rules(json.dumps(rules)), content)


def test_nested_json_with_pairs_of_time_and_energy():
    payload = b'{"meters": [{"ean": 871685900012636543, "log": [[1907496900000, 500, 125]]}]}'
    found = translated(
        payload,
        rows="meters/log",
        site={"path": "../ean"},
        time={"path": "0", "format": "unix_ms", "marks": "end"},
        power_kw={"path": "1", "minus": "2", "unit": "Wh"},
    )
    # 375 Wh in a quarter of an hour.
    assert found.rows == [
        {"site": "871685900012636543", "start": NOON, "minutes": 15, "power_kw": 1.5}
    ]


def test_xml_with_namespaces_channels_and_local_habits():
    payload = """<?xml version="1.0" encoding="ISO-8859-1"?>
    <v:Log xmlns:v="urn:vendor" step="PT5M"><v:Meter id="Bäckerei">
      <v:At time="12.06.2030 14:00"><V obis="1/7">2,5</V><V obis="2/7">-0,5</V><SoC>800</SoC></v:At>
    </v:Meter></v:Log>"""
    found = translated(
        payload.encode("latin-1"),
        format="xml",
        rows="Log/Meter/At",
        site={"path": "../@id"},
        time={"path": "@time", "format": "%d.%m.%Y %H:%M", "zone": "Europe/Berlin"},
        minutes=None,
        length={"path": "/Log/@step", "unit": "iso"},
        decimal=",",
        power_kw=None,
        consumption_kw={"path": "V[@obis=1/7]", "unit": "kW"},
        generation_kw={"path": "V[@obis=2/7]", "unit": "kW", "factor": -1},
        stored_kwh={"path": "SoC", "unit": "Wh"},
    )
    quantities = {"consumption_kw": 2.5, "generation_kw": 0.5, "stored_kwh": 0.8}
    assert found.rows == [{"site": "Bäckerei", "start": NOON, "minutes": 5, **quantities}]


def test_gaps_and_uncertain_times_are_skipped_and_never_zero():
    values = {"01:45": 1, "02:00": 2, "03:00": None, "03:15": -9999, "03:30": 0}
    found = translated(
        {f"2030-10-27T{time}": value for time, value in values.items()},
        time={"path": "#", "zone": "Europe/Amsterdam"},
        power_kw={"path": ".", "unit": "kW"},
        missing=["-9999"],
    )
    starts = [(row["start"], row["power_kw"]) for row in found.rows]
    assert (starts, found.skipped) == (
        [("2030-10-26T23:45:00Z", 1), ("2030-10-27T02:30:00Z", 0)],
        3,
    )


@pytest.mark.parametrize(
    ("payload", "changes", "complaint"),
    [
        ([{"t": NOON, "p": "1,5"}], {}, "In row 1, p finds '1,5', which is not a number"),
        ([{"t": NOON, "p": "1.500"}], {"decimal": ","}, "not a number"),
        ([{"t": NOON, "p": True}], {}, "not a number"),
        ([{"t": NOON, "p": float("nan")}], {}, "not a number"),
        ([{"t": NOON, "p": [1, 2]}], {}, "finds 2 values"),
        ([{"t": NOON, "p": {"value": 1}}], {}, "a group of values"),
        ([{"t": NOON, "power": 1}], {}, "No row has anything"),
        ([{"t": NOON[:-1], "p": 1}], {}, "time.zone"),
        ([{"t": 1907496900000, "p": 1}], {"time": {"path": "t", "format": "unix"}}, "not a time"),
        ([{"p": 1}], {}, "t finds no value"),
        ([], {}, "finds 0 rows"),
        ([0] * 10_001, {}, "finds 10,001 rows"),
        (b'[{"p": 1, "p": 2}]', {}, "one name twice"),
        (b"[" * 40 + b"]" * 40, {}, "32 deep"),
        (b"[" * 100_000, {}, "not valid"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', {"format": "xml"}, "DOCTYPE"),
        ([{"t": NOON}] * 1100, {"power_kw": {"path": "../*[t=x]", "unit": "W"}}, "visit over"),
        ([], {"rows": "a[b"}, "rows: Give a path"),
        ([], {"rows": "a/" * 12 + "a"}, "12 steps"),
        ([], {"formula": "p * 2"}, "formula: Extra inputs"),
        ([], {"time": {"path": "t", "zone": "Europe"}}, "time.zone"),
        ([], {"time": {"path": "t", "format": "%H"}}, "a pattern like"),
        ([], {"minutes": None}, "one of minutes and length"),
        ([], {"power_kw": {"path": "p", "unit": "kVA"}}, "power_kw.unit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_named(payload, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        translated(payload, **changes)


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text() | st.just(NOON),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("tp"), inner),
    max_leaves=6,
)


@settings(max_examples=100)
@given(st.lists(st.fixed_dictionaries({"t": ANY_JSON, "p": ANY_JSON}), max_size=2), st.data())
def test_any_json_gives_readings_or_a_complaint(payload, data):
    time = {"path": "t", "format": data.draw(st.sampled_from(["iso", "unix", "%Y%M%M", "%Y %M"]))}
    with suppress(InputError):
        found = translated(payload, time=time)
        assert len(found.rows) + found.skipped == len(payload)
