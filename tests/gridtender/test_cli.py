"""`help` and `version`, in a process of their own, as a user calls them."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from django.core.management import get_commands

ROOT = Path(__file__).parents[2]


@pytest.fixture
def run(tmp_path):
    def printed(*arguments):
        environment = os.environ | {
            "GRIDTENDER_DATA_DIR": str(tmp_path),
            "DJANGO_SETTINGS_MODULE": "gridtender.settings",
        }
        command = [sys.executable, "-m", "gridtender", *arguments]
        return subprocess.check_output(command, env=environment, text=True)

    return printed


@pytest.mark.parametrize("arguments", [[], ["help"], ["--help"]])
def test_help_lists_each_of_our_commands_once_and_before_djangos(run, arguments):
    first, last = run(*arguments).split("From Django")
    ours = [name for name, app in get_commands().items() if (ROOT / app.split(".")[0]).is_dir()]
    listed = re.findall(r"^  (\w+)  +[A-Z]", first, re.MULTILINE)
    assert sorted(listed) == sorted({*ours, "help", "version"})
    assert first.index("Run the platform:") < first.index("  serve") < first.index("Give access:")
    assert {"changepassword", "migrate"} <= set(re.findall(r"\w+", last))


def test_help_for_one_command_gives_its_flags(run):
    assert "--energy-kwh" in run("help", "plan")


@pytest.mark.parametrize("arguments", [["version"], ["--version"], ["serve", "--version"]])
def test_the_version_is_the_projects(run, arguments):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert run(*arguments) == f"{project['version']}\n"
