import io
import json
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from django.core.management import call_command
from pandapower.io_utils import to_dict_of_dfs

from grid import readers
from grid.network import Element
from grid.powerflow import run_flow
from grid.readers import from_pandapower, read_network
from grid.validation import validate
from tests.grid.examples import feeder33, solved, substation
from timeseries.errors import InputError

CASE = """function mpc = small  % it's in ohms and kW
mpc.version = '2';
mpc.baseMVA = 30/3;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [
    1  3  0    0    0  0    1  1  0  sqrt(400)  1  1.1  0.9
    5  1  900  300  0  0.2  1  1  0  20  1  1.1  0.9;  % a capacitor
    9, 1, 1.5e3, 0, 0, 0, ...
       1, 1, 0, 20, 1, 1.1, 0.9;
];
mpc.gen = [1 0 0 Inf -Inf 1.02 100 1 10 0];
mpc.branch = [
    1  5  4  2  0  2  0  0  0  0  1;
    5  9  6  3  0  0  0  0  0  0  1;
    1  9  6  3  0  0  0  0  0  0  0;
];
mpc.bus_name = { 'a;b'; '100%' };
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, ...
    GS, BS] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def as_excel(net):
    """The sheets of pandapower's `to_excel`, without its optional writer."""
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    return file.getvalue()


@pytest.mark.parametrize("name", ["net.json", "net.XLSX"])
def test_pandapower_files_give_pandapower_s_flow(name):
    net = substation()
    net.f_hz = 60.0
    data = pp.to_json(net).encode() if name.endswith("json") else as_excel(net)
    network = read_network(data, name)
    by_bus = dict(zip((b.index for b in network.buses), run_flow(network).vm_pu[0], strict=True))
    assert by_bus == pytest.approx(solved(net).res_bus.vm_pu.to_dict(), abs=1e-7, nan_ok=True)
    grid = network.buses[network.position(Element("bus", 100))]
    assert (network.name, grid.name, grid.x, grid.y) == ("Substation", "Grid", 7.5, 48.25)


def test_a_json_file_imports_nothing_not_even_pandapower(tmp_path):
    document = json.loads(pp.to_json(substation()))
    document["_object"]["trap"] = {"_module": "this", "_class": "s", "_object": "{}"}
    (path := tmp_path / "net.json").write_text(json.dumps(document))
    script = (
        "import pathlib, sys; from grid.readers import open_network;"
        "print(len(open_network(pathlib.Path(sys.argv[1])).buses),"
        " {'this', 'pandapower'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "9 set()\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_matpower_case_converts_its_own_units(encoding):
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, [4, 6], [2, 3], 0, 2 / 20 / 3**0.5)
    pp.create_loads(net, [1, 2], [0.9, 1.5], [0.3, 0])
    pp.create_shunt(net, 1, -0.2)
    solved(net)

    network = read_network(CASE.replace("\n", "\r\n").encode(encoding), "small.m")
    flow = run_flow(network)
    assert [bus.index for bus in network.buses] == [1, 5, 9]
    np.testing.assert_allclose(flow.vm_pu[0], net.res_bus.vm_pu, atol=1e-8)
    assert flow.loading_at(Element("line", 1))[0] == pytest.approx(net.res_line.loading_percent[0])
    assert list(map(str, validate(network))) == [
        "Without a rating, so never found overloaded: line 2."
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Vbase =", "system('ls');\nVbase =", "system.* is not data"),
        ("Vbase =", "x = __import__(1);\nVbase =", "is not data"),
        ("Vbase =", "if 1\nVbase =", "is not data"),
        ("900", "nine", "Row 2 of mpc.bus holds `nine`"),
        ("900  300", "900", "Row 2 of mpc.bus has 12 values, not 13"),
        ("900", "NaN", "missing or impossible: bus 5"),
        ("900", "9^9^9^9", "missing or impossible: bus 5"),
        ("5  9  6", "5  8  6", "does not exist: line 2"),
        ("9, 1, 1.5e3", "5, 1, 1.5e3", "used twice: bus 5"),
        ("1  5  4  2", "1  5  0  0", "no impedance.*line 1"),
        ("1  3  0", "1  1  0", "no external grid"),
        ("0.9;\n];", "0.9;", "never closed"),
        ("mpc.gen", "mpc.other", "mpc.gen must be a matrix"),
    ],
)
def test_a_bad_case_is_refused_with_its_cause(old, new, message):
    with pytest.raises(InputError, match=message):
        read_network(CASE.replace(old, new, 1).encode(), "small.m")


@pytest.mark.parametrize("name", ["a.json", "a.xlsx", "a.m", "a.p"])
def test_a_file_that_is_no_network_is_refused_by_name(name):
    for data in (b"", b"[]", b"7", b'{"bus": 1}', b"\xff\x00PK", b"[" * 10**4):
        with pytest.raises(InputError, match=name):
            read_network(data, name)


def test_sizes_are_limited(monkeypatch):
    monkeypatch.setattr(readers, "MAX_BUSES", 2)
    with pytest.raises(InputError, match="2 buses at most"):
        read_network(CASE.encode(), "small.m")
    monkeypatch.setattr(readers, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="larger than"):
        read_network(CASE.encode(), "small.m")


@pytest.mark.parametrize(
    ("table", "row", "column", "value", "message"),
    [
        ("line", 12, "to_bus", 99, "line 12 refers to bus 99"),
        ("load", 0, "bus", 99, "load 0 refers to bus 99"),
        ("line", 12, "length_km", np.nan, "line 12 needs a number in length_km"),
        ("trafo", 3, "sn_mva", 0, "zero"),
    ],
)
def test_a_bad_element_is_named(table, row, column, value, message):
    net = substation()
    net[table].loc[row, column] = value
    with pytest.raises(InputError, match=message):
        from_pandapower(net)


def test_what_cannot_be_modelled_is_refused_and_what_is_simplified_is_said():
    net = substation()
    net.line.loc[12, "in_service"] = False
    net.load.loc[0, "const_z_p_percent"] = 30.0
    assert list(map(str, validate(from_pandapower(net)))) == [
        "Cut off from every supply, and left out: bus 22, bus 30, bus 40.",
        "Voltage-dependent loads are taken at constant power: load 0.",
    ]
    pp.create_impedance(net, 20, 21, 0.1, 0.1, 1)
    with pytest.raises(InputError, match=r"impedance 0 .* not supported"):
        from_pandapower(net)


def test_the_powerflow_command(tmp_path, capsys):
    pp.to_json(feeder33(0.2), path := str(tmp_path / "feeder.json"))
    call_command("powerflow", path, "--json", "--sensitivities")
    report = json.loads(capsys.readouterr().out)
    assert report["min_vm_pu"] == pytest.approx(0.91309, abs=5e-6)
    assert report["losses_kw"] == pytest.approx(202.68, abs=0.005)
    assert report["max_loading_percent"] == pytest.approx(105.18, abs=0.005)
    assert [v["element"] for v in report["violations"]] == [{"kind": "line", "index": 0}]
    assert report["weak_buses"][0]["bus"] == 17

    call_command("powerflow", path, "--sensitivities")
    assert "line 0 is loaded to 105.2% (limit 100%); a change of -" in capsys.readouterr().out
    with pytest.raises(InputError, match="Cannot read"):
        call_command("powerflow", str(tmp_path / "absent.json"))
