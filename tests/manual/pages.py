"""The manual's pages, and the examples in them."""

import os
import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

needs_shell_tools = pytest.mark.skipif(
    not (os.environ.get("CI") or all(map(shutil.which, ["bash", "curl", "jq"]))),
    reason="The manual's examples need bash, curl and jq.",
)


def name_of(path):
    return path.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


def page(name):
    """By a name such as `admin/access`."""
    return {name_of(each): each for each in PAGES}[name]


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


def section(path, title):
    return prose(path).split(f"\n## {title}\n")[1].split("\n## ")[0]


def first_column(text):
    """The names in code style that begin the rows of its tables."""
    cells = re.findall(r"^\| (.*?) \|", text, re.MULTILINE)
    return set(re.findall(r"`([^`]+)`", " ".join(cells)))
