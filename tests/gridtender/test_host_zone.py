import os
import subprocess
import sys
from zoneinfo import available_timezones

ASK = "from django.conf import settings; print(settings.PORTFOLIO_TIME_ZONE, flush=True)"
AND_A_CHILD = f"{ASK}; import subprocess, sys; subprocess.run([sys.executable, '-c', {ASK!r}])"


def zones_told(host):
    environment = os.environ | {"TZ": host, "GRIDTENDER_TIME_ZONE": ""}
    told = subprocess.check_output([sys.executable, "-c", AND_A_CHILD], env=environment, text=True)
    return told.split()


def test_the_processes_that_we_start_know_the_hosts_zone_too():
    assert zones_told("Europe/Prague") == ["Europe/Prague"] * 2


def test_a_zone_with_no_name_gives_way_to_one_that_has():
    assert set(zones_told("CET-1CEST,M3.5.0,M10.5.0/3")) <= available_timezones()
