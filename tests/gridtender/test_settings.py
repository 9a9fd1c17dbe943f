"""What the environment makes of the settings, each in a process of its own."""

import os
import re
import socket
import subprocess
import sys

import pytest

from benchmarks._receivers import web_server
from gridtender.runtime.daemon import LOOPBACK
from tests.manual.pages import DOCS, ROOT

NUDGE = """
from aggregator.alerts.tasks import pulse_planning
pulse_planning.delay()
"""


def output_of(script, **variables):
    result = subprocess.run(
        [sys.executable, "-c", f"import django; django.setup()\n{script}"],
        env={**os.environ, "DJANGO_SETTINGS_MODULE": "gridtender.settings", **variables},
        capture_output=True,
        text=True,
        timeout=120,
    )
    return result.stdout + result.stderr


def test_hsts_binds_the_host_alone_and_the_deployment_check_passes():
    script = """
from django.core.management import call_command
from django.test import Client
call_command("check", deploy=True, fail_level="WARNING")
print(Client().get("/health/", secure=True, HTTP_HOST="flex.example.org").headers)
"""
    printed = output_of(script, GRIDTENDER_PUBLIC_URL="https://flex.example.org")
    assert "'Strict-Transport-Security': 'max-age=31536000'" in printed


@pytest.mark.parametrize(
    ("host", "is_trusted", "words"),
    [
        ("localhost", False, "self-signed certificate"),
        (LOOPBACK, True, "mismatch"),
        # Past the handshake, it finds that this is no Redis.
        ("localhost", True, "closed by server"),
    ],
)
def test_celery_verifies_a_redis_behind_tls(tmp_path, host, is_trusted, words):
    with web_server(tmp_path) as server:
        url = f"rediss://{host}:{server.url.rpartition(':')[2]}/0"
        trust = {"SSL_CERT_FILE": str(server.certificate_file)} if is_trusted else {}
        assert words in output_of(NUDGE, REDIS_URL=url, **trust)


def test_a_broker_that_never_answers_is_given_up():
    with socket.create_server((LOOPBACK, 0)) as mute:
        printed = output_of(NUDGE, REDIS_URL=f"redis://{LOOPBACK}:{mute.getsockname()[1]}/0")
    assert "kombu.exceptions.OperationalError: Timeout" in printed


def test_a_heartbeat_address_must_be_one():
    assert "must begin with https://" in output_of("", GRIDTENDER_HEARTBEAT_URL="monitor/ping")


def test_compose_passes_on_every_setting_that_suits_it():
    documented = set(re.findall(r"GRIDTENDER_\w+", (DOCS / "reference/settings.md").read_text()))
    passed = set(re.findall(r"(GRIDTENDER_\w+):", (ROOT / "deploy/compose.yaml").read_text()))
    assert documented - passed == {
        "GRIDTENDER_DATA_DIR",
        "GRIDTENDER_DEBUG",
        "GRIDTENDER_MQTT_CA_FILE",
    }
