"""The manual's pages, and the examples in them."""

import os
import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

needs_shell_tools = pytest.mark.skipif(
    not (os.environ.get("CI") or all(map(shutil.which, ["bash", "curl", "jq"]))),
    reason="The manual's examples need bash, curl and jq.",
)


def page(name):
    return next(each for each in PAGES if each.stem == name)


def blocks(path, *languages):
    return [code for language, code in BLOCK.findall(path.read_text()) if language in languages]


def shell_commands(path):
    """One string for each command, without prompts, comments or the output that is shown."""
    commands = []
    for code in blocks(path, "", "sh", "console"):
        for line in code.replace("\\\n", " ").splitlines():
            if commands and commands[-1].startswith("curl") and commands[-1].count("'") % 2:
                commands[-1] += line
            elif re.match(r"(\$ )?(curl|\./run|gridtender) ", line):
                commands.append(re.sub(r"^\$ |\s+#.*", "", line))
    return commands


def prose(path):
    return BLOCK.sub("", path.read_text())
