import json
import logging
import sys

import pytest
from django.contrib.auth.models import User
from django.db import OperationalError
from django.test import Client
from prometheus_client.parser import text_string_to_metric_families

from aggregator.protocols.rest import requests as request_api
from blockchain.models import Audit
from blockchain.tasks import UNSEALED, seal_ledger, watch_sealing
from feids.access.tokens import issue_token
from feids.models.roles import Role
from gridtender.telemetry.logs import JsonLines, PlainLines, request_id
from tests.processes import Gridtender
from tests.scene import REQUESTS
from timeseries import clock
from timeseries.intervals import HOUR, MINUTE, Interval

SECRET = "s3cr3tS3cr3ts3cr3tS3cr3t"


@pytest.mark.parametrize("formatter", [JsonLines, PlainLines])
@pytest.mark.parametrize(
    "text",
    [
        f"postgresql://gridtender:{SECRET}@db/main",
        f"redis://:{SECRET}@cache:6379/0",
        f"Authorization: Bearer {SECRET}",
        f"token gt_{SECRET} was refused",
        f"eyJhbGciOiJFUzI1NiJ9.{SECRET}.c2ln",
        f"Internal Server Error: /reset/MQ/{SECRET}/",
        f"host=db password={SECRET} port=5432",
        f"{{'client_secret': '{SECRET}'}}",
        f"/v1/forecast?apikey={SECRET}&latitude=52",
        f"-----BEGIN EC PRIVATE KEY-----\n{SECRET}\n-----END EC PRIVATE KEY-----",
    ],
)
def test_no_secret_reaches_a_log_line_or_its_traceback(formatter, text):
    try:
        raise ValueError(text)
    except ValueError:
        record = logging.LogRecord("any", logging.ERROR, "", 1, "Saw %s", (text,), sys.exc_info())
    line = formatter().format(record)
    assert SECRET not in line
    assert line.count("[hidden]") >= 2


def test_a_users_text_cannot_forge_a_log_line():
    forged = 'x"}\n{"level": "ERROR"'
    previous = request_id.set("abcdef01")
    line = JsonLines().format(logging.makeLogRecord({"msg": forged}))
    request_id.reset(previous)
    assert "\n" not in line
    assert {"message": forged, "request_id": "abcdef01"}.items() <= json.loads(line).items()


def figures(text):
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def test_metrics_tell_a_superuser_what_is_overdue(scene):
    scene.add_site("a")
    event = scene.request(-10)
    scene.time.set(event.start + 3 * MINUTE)
    token = issue_token(User.objects.create_superuser("root"), Role.VIEWER, "Prometheus")
    found = figures(Client().get("/metrics", headers={"Authorization": f"Bearer {token}"}).text)
    assert found["gridtender_unfinished_events", "scheduled"] == 1
    assert found["gridtender_overdue_seconds", "event_step"] == 180
    assert found["gridtender_overdue_seconds", "order"] == 0
    assert found["gridtender_ledger_whole",] == found["gridtender_redis_up",] == 1
    assert Client().get("/metrics").status_code == 401
    assert scene.api(Role.ADMIN, scene.portfolio).get("/metrics").status_code == 403


@pytest.mark.parametrize(("error", "status"), [(OperationalError, 503), (KeyError, 500)])
def test_trouble_with_storage_asks_the_caller_to_come_back(scene, monkeypatch, error, status):
    def fail(*_):
        raise error

    monkeypatch.setattr(request_api, "accept_request", fail)
    scene.dso_api.raise_request_exception = False
    answer = scene.dso_api.post(REQUESTS, scene.body())
    assert (answer.status_code, answer.json()["status"]) == (status, status)
    assert ("Retry-After" in answer) is (status == 503)


def test_hours_of_entries_that_nobody_signs_raise_the_alarm(scene, settings, tmp_path):
    def alarms_from(folder):
        settings.LEDGER_KEYS_DIR = folder
        watch_sealing()
        return [audit.fault for audit in Audit.objects.all()]

    keeper, other = settings.LEDGER_KEYS_DIR, tmp_path / "another machine"
    seal_ledger()
    scene.request(-10)
    scene.time.advance(4 * HOUR)
    assert alarms_from(other) == []
    scene.request(-10, Interval(clock.now(), clock.now() + HOUR))
    assert alarms_from(keeper) == []
    assert alarms_from(other) == alarms_from(other) == [UNSEALED]


def test_the_deployment_check_is_clean_with_an_https_address(tmp_path):
    gridtender = Gridtender(tmp_path, GRIDTENDER_PUBLIC_URL="https://flex.example.org")
    result = gridtender.run("check", "--deploy", "--fail-level=DEBUG")
    # Those two ask for HSTS on subdomains, and for its preloading.
    assert "no issues (2 silenced)" in result.stdout, result.stderr


def test_only_a_request_that_the_proxy_calls_plain_is_redirected(db, settings):
    settings.PUBLIC_URL, settings.SECURE_SSL_REDIRECT = "https://testserver", True
    settings.SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    assert Client().get("/login/").status_code == 200
    plain = Client().get("/login/", headers={"X-Forwarded-Proto": "http"})
    assert (plain.status_code, plain.url) == (301, "https://testserver/login/")
