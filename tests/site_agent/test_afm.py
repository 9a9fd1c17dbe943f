"""The expected payloads have the fields and time formats of the iFLEX report's figures 13 to 16."""

import json
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from site_agent import afm

SENT = "2022-02-18T16:00:00+00:00"
ROW = "2022-02-18T19:00:00.000Z"
A = {
    "sentAt": SENT,
    "freq": 60,
    "data": [
        {
            "timestamp": ROW,
            "down": 0.7579430686,
            "down_capacity": 6.0387044812,
            "up": 0,
            "up_capacity": 0,
            "baseline": 75.3614803299,
            "allocated_flexibility": 0,
        }
    ],
}
B = {
    "sentAt": "2022-05-01T14:32:41.864590+00:00",
    "startTime": "2022-05-01T11:00:00+00:00",
    "endTime": "2022-05-01T12:00:00+00:00",
    "accepted": [],
    "delta": -105.3111965137,
}
C = {"sentAt": SENT, "freq": 60, "data": [{"timestamp": ROW, "load": 110.0}]}
D = {"sentAt": SENT, "commands": [{"start": SENT, "end": B["endTime"], "setpoint": 1.0}]}


def decoded(topic, body):
    return afm.decode(topic, json.dumps(body).encode())[1]


@pytest.mark.parametrize(
    ("topic", "body"),
    [
        ("afm/hoas/ele/flexibility", A),
        ("afm/hoas/dh/activation", B),
        ("afm/hoas/dh/load", C),
        ("afm/hoas/heat_pump/schedule", D),
    ],
)
def test_published_messages_are_written_back_as_published(topic, body):
    assert json.loads(decoded(topic, body).encode()) == body
    assert str(afm.Topic.parse(topic)) == topic


def test_optional_fields_may_be_absent_and_new_ones_present():
    body = A | {"data": [{"timestamp": ROW, "baseline": 3, "colour": "red"}]}
    assert decoded("afm/a/ele/flexibility", body).data[0].down is None
    bare = {key: value for key, value in B.items() if key != "accepted"}
    assert decoded("afm/a/ele/activation", bare).accepted == []


def test_times_come_out_in_utc():
    activation = decoded("afm/a/ele/activation", B | {"startTime": "2022-05-01T13:00:00+02:00"})
    assert activation.start_time.isoformat() == B["startTime"]
    assert activation.start_time == datetime(2022, 5, 1, 11, tzinfo=UTC)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"delta": "-3"}, "delta"),
        ({"delta": True}, "delta"),
        ({"delta": float("nan")}, "delta"),
        ({"delta": 1e7}, "delta"),
        ({"startTime": "2022-05-01T11:00:00"}, "startTime"),
        ({"startTime": 1651402800}, "startTime"),
        ({"startTime": "0001-01-01T00:00:00+10:00"}, "startTime"),
        ({"endTime": B["startTime"]}, "endTime"),
        ({"accepted": ["boiler"] * 101}, "accepted"),
        ({"padding": "x" * afm.MAX_PAYLOAD_BYTES}, "longer than"),
    ],
)
def test_a_bad_activation_is_refused_by_field(change, named):
    with pytest.raises(afm.BadMessage, match=named):
        decoded("afm/a/ele/activation", B | change)


@pytest.mark.parametrize(
    "topic", ["afm/a/gas/load", "afm/a/ele", "afm/a/ele/load/x", "x/a/ele/load", "afm//ele/load"]
)
def test_a_foreign_topic_is_refused(topic):
    with pytest.raises(afm.BadMessage):
        afm.Topic.parse(topic)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.binary(max_size=40) | st.just(b"[" * 100_000))
def test_noise_is_a_bad_message(payload):
    with pytest.raises(afm.BadMessage):
        afm.decode("afm/a/ele/load", payload)
