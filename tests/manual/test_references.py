"""Whatever the manual names exists: commands, flags, routes, variables, paths and links."""

import re
from argparse import _SubParsersAction

import pytest
from django.core.management import get_commands, load_command_class

from benchmarks._routes import all_routes
from site_agent.command import parser as agent_parser
from tests.manual.pages import DOCS, PAGES, ROOT, name_of, page, prose, shell_commands

NOT_OF_DJANGO = {"ARGS", "bench", "help", "lint", "pin", "test", "version"}
BETWEEN_OUR_PROCESSES = {"GRIDTENDER_CLOCK", "GRIDTENDER_DATABASE_POOL", "GRIDTENDER_KIND"}
SOURCE_FOLDERS = {path.parent.name for path in ROOT.glob("*/__init__.py")} | {"deploy", "tests"}
USERS_FILES = {"deploy/.env", "deploy/tls/"}
each_page = pytest.mark.parametrize("path", PAGES, ids=name_of)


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
        if name in NOT_OF_DJANGO or not (is_prefixed or name in get_commands()):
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


def links_of(path):
    found = re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', prose(path))
    return [((path.parent / file).resolve() if file else path, anchor) for file, anchor in found]


@each_page
def test_links_lead_somewhere(path):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in links_of(path)
        if not file.exists() or (anchor and anchor not in anchors_of(file))
    ]
    assert broken == []


@each_page
def test_paths_in_the_repository_exist(path):
    named = re.findall(r"`([\w.-]+/[\w./-]*)`", prose(path))
    named += [word for line in shell_commands(path) for word in line.split() if ".toml" in word]
    ours = [
        name
        for name in named
        if name.endswith(".py") or ("/" in name and name.split("/")[0] in SOURCE_FOLDERS)
    ]
    assert [name for name in ours if not (ROOT / name).exists() and name not in USERS_FILES] == []


def test_the_index_lists_every_page():
    listed = {file for file, _ in links_of(page("index"))}
    assert listed == set(PAGES) - {page("README"), page("index")}


def test_the_pages_that_the_code_points_at_exist():
    files = [file for folder in SOURCE_FOLDERS for file in (ROOT / folder).rglob("*.py")]
    source = "".join(file.read_text() for file in [*files, ROOT / "deploy" / "compose.yaml"])
    named = set(re.findall(r"docs/[\w/-]+\.md", source))
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_every_picture_is_shown():
    shown = {file for path in PAGES for file, _ in links_of(path)}
    assert set((DOCS / "images").iterdir()) <= shown


def test_every_variable_is_listed():
    packages = [path.parent for path in ROOT.glob("*/apps.py")] + [ROOT / "site_agent"]
    source = "".join(file.read_text() for each in packages for file in each.rglob("*.py"))
    listed = set(re.findall(r"GRIDTENDER_\w+", page("reference/settings").read_text()))
    assert set(re.findall(r"GRIDTENDER_\w+", source)) - BETWEEN_OUR_PROCESSES == listed
