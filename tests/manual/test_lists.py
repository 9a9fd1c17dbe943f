"""The manual's lists agree with the code: Python names, commands, fields, alerts and benchmarks."""

import re
import subprocess
import sys
import tomllib
from pkgutil import resolve_name

import pytest

from aggregator.alerts.models import Alert
from aggregator.models import DsoContract
from benchmarks.__main__ import NAMES as BENCHMARKS
from gridtender.command_list import OURS
from tests.manual.pages import ROOT, blocks, first_column, page, prose, section

PYTHON_API = page("reference/python")


def public_names(text):
    rows = re.findall(r"^\| `([a-z_]+(?:\.\w+)+)` \| (.*) \|$", text, re.MULTILINE)
    return [f"{module}:{name}" for module, names in rows for name in re.findall("`(.+?)`", names)]


@pytest.mark.parametrize("name", public_names(prose(PYTHON_API)))
def test_each_public_name_can_be_imported(name):
    assert resolve_name(name) is not None


def test_the_examples_import_only_public_names():
    code = "".join(blocks(PYTHON_API, "python"))
    imports = re.findall(r"^from (?!pathlib)(\S+) import (.*)", code, re.MULTILINE)
    used = {f"{module}:{name}" for module, names in imports for name in names.split(", ")}
    assert "aggregator.planning:plan" in used
    assert used <= set(public_names(prose(PYTHON_API)))


def test_the_names_outside_the_platform_load_no_django():
    inside = public_names(section(PYTHON_API, "Inside the platform"))
    outside = [name for name in public_names(prose(PYTHON_API)) if name not in inside]
    script = (
        "import pkgutil, sys; [*map(pkgutil.resolve_name, sys.argv[1:])]; "
        "print('django' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, *outside], text=True) == "False\n"


def test_every_command_is_in_the_reference():
    text = prose(page("reference/commands"))
    assert set(re.findall(r"`(?:\./run )?(\w+)", text)) >= OURS


def test_every_benchmark_has_its_section():
    titles = re.findall(r"^## `(\w+)`", prose(page("reference/benchmarks")), re.MULTILINE)
    assert sorted(titles) == sorted(BENCHMARKS)


def test_the_architecture_gives_the_order_that_is_enforced():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    contracts = project["tool"]["importlinter"]["contracts"]
    layered = [each for each in contracts if each["type"] == "layers"]
    assert len(layered) == 3
    for contract in layered:
        inside = contract.get("containers")
        title = f"Inside `{inside[0]}`" if inside else "Packages"
        rows = section(page("developer/architecture"), title).splitlines()
        described = [names for row in rows if (names := first_column(row))]
        assert described == [set(layer.split(" | ")) for layer in contract["layers"]]


def test_every_field_of_a_dso_contract_is_explained():
    fields = {each.name for each in DsoContract._meta.fields if each.editable} - {"id"}
    assert first_column(section(page("admin/dsos"), "The contract's fields")) == fields


def test_every_alert_has_its_advice():
    advised = re.findall(r"^### `(\w+)`", prose(page("operator/alerts")), re.MULTILINE)
    assert advised == [kind for kind, _ in Alert._meta.get_field("kind").choices]
