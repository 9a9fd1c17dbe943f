"""Whatever the manual names exists: commands, flags, routes, variables and links."""

import re
from argparse import _SubParsersAction

import pytest
from django.core.management import get_commands, load_command_class

from benchmarks._routes import all_routes
from site_agent.command import parser as agent_parser
from tests.manual.pages import PAGES, ROOT, page, prose, shell_commands

OF_RUN_ALONE = {"ARGS", "bench", "help", "lint", "pin", "test"}
BETWEEN_OUR_PROCESSES = {"GRIDTENDER_CLOCK", "GRIDTENDER_DATABASE_POOL", "GRIDTENDER_KIND"}
each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)


def flags_of(parser):
    flags = set(parser._option_string_actions)
    for action in parser._actions:
        if isinstance(action, _SubParsersAction):
            flags = flags.union(*map(flags_of, action.choices.values()))
    return flags


@each_page
def test_commands_and_their_flags_exist(path):
    inline = re.findall(r"`([^`]+)`", prose(path))
    for line in [*shell_commands(path), *inline]:
        first, *words = line.split()
        is_prefixed = first in ("./run", "gridtender") and words
        name = words[0] if is_prefixed else first
        if name in OF_RUN_ALONE or not (is_prefixed or name in get_commands()):
            continue
        if name == "agent":
            parser = agent_parser()
        else:
            parser = load_command_class(get_commands()[name], name).create_parser("", name)
        assert set(re.findall(r"--[a-z][\w-]*", line)) <= {"--demo", *flags_of(parser)}, line


def shape_of(route):
    placeholder = r"\(\?P<.*?\)|<.*?>|\b[A-Z]{2,}(?:_[A-Z]+)*\b"
    return re.sub(r"[$^\\]", "", re.sub(placeholder, "*", route)).strip("/")


@each_page
def test_routes_exist(path):
    known = [f"/{shape_of(route.pattern)}" for route in all_routes()]
    named = re.findall(r"`(?:GET|POST|PUT|PATCH|DELETE) ([\w/.-]+)[?`]", prose(path))
    assert [n for n in named if not any(k.endswith(f"/{shape_of(n)}") for k in known)] == []


def anchors_of(path):
    titles = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@each_page
def test_links_lead_somewhere(path):
    broken = []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(path)):
        file = path.parent / target if target else path
        if not file.exists() or (anchor and anchor not in anchors_of(file)):
            broken.append(f"{target}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"docs/([\w-]+)\.md", page("README").read_text()))
    assert listed == {path.stem for path in PAGES[1:]}


def test_every_variable_is_listed():
    packages = [path.parent for path in ROOT.glob("*/apps.py")] + [ROOT / "feids"]
    source = "".join(file.read_text() for each in packages for file in each.rglob("*.py"))
    listed = set(re.findall(r"GRIDTENDER_\w+", page("configuration").read_text()))
    assert set(re.findall(r"GRIDTENDER_\w+", source)) - BETWEEN_OUR_PROCESSES == listed
