"""`gridtender agent`, as a process."""

import re
import signal
import subprocess
import sys

from tests.processes import Gridtender
from tests.site_agent.sites import EXAMPLES


def test_it_runs_alone_without_django_or_pandas_and_stops_cleanly(tmp_path):
    gridtender, site = Gridtender(tmp_path), EXAMPLES / "heat_pump_home.toml"
    command = [sys.executable, "-X", "importtime", "-m", "gridtender", "agent", site]
    with subprocess.Popen(
        command, env=gridtender.environment, stderr=subprocess.PIPE, text=True
    ) as agent:
        try:
            said = ""
            while "is running" not in said and (line := agent.stderr.readline()):
                said += line
            second = gridtender.run("agent", site)
        finally:
            agent.send_signal(signal.SIGTERM)
        said += agent.stderr.read()
    assert (agent.returncode, "Traceback" in said) == (0, False)
    imported = set(re.findall(r"^import time:.*\| +(\w+)$", said, re.MULTILINE))
    assert "highspy" in imported
    assert not imported & {"django", "celery", "psycopg", "redis", "pandas", "scipy", "xgboost"}
    folder = tmp_path / "agents" / "heat-pump-home"
    assert second.stderr == f"Error: Another agent is already running in {folder}.\n"
    assert folder.stat().st_mode & 0o777 == 0o700


def test_a_bad_file_ends_it_with_one_line(tmp_path):
    (site := tmp_path / "site.toml").write_text('[site]\nid = "a"\n[devices]\ndriver = "zigbee"')
    result = Gridtender(tmp_path).run("agent", site)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert result.stderr.startswith(f"Error: {site}: devices.driver: ")
