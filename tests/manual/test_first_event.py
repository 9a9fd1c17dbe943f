"""docs/start/first-event.md, as it stands, in a shell, against the real server."""

import json
import re
import subprocess
import sys

import pytest

from tests.manual.pages import blocks, needs_shell_tools, page


@needs_shell_tools
@pytest.mark.long
def test_the_tutorial_ends_in_a_settled_event_that_survives_a_backup(gridtender, tmp_path):
    url = gridtender.start("serve")["url"]
    (run := tmp_path / "run").write_text(f'#!/bin/sh\nexec "{sys.executable}" -m gridtender "$@"\n')
    run.chmod(0o700)
    script = "".join(blocks(page("start/first-event"), "sh") + blocks(page("admin/backups"), "sh"))
    shell = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script.replace("http://127.0.0.1:8000", url)],
        cwd=tmp_path,
        env=gridtender.environment | {"NO_PROXY": "*"},
        stdout=subprocess.PIPE,
        text=True,
        timeout=600,
    )
    assert shell.returncode == 0, shell.stdout
    *_, settlement = map(json.loads, re.findall(r"\{\n.*?\n\}", shell.stdout, re.DOTALL))
    assert (settlement["delivered_kwh"], settlement["amount"]) == (0.5, "0.08")
    verified, restored = re.findall(r"ledger is whole: (\d+) entries", shell.stdout)
    assert int(restored) >= int(verified) > 5
