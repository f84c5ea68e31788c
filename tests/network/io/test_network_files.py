"""Networks read from pandapower and MATPOWER files."""

import json
import sys

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from scipy.io import savemat

from gridchorus.errors import DataError
from gridchorus.network.cases.build import load_network
from gridchorus.network.cases.description import describe_network
from gridchorus.network.cases.settings import NetworkSettings
from gridchorus.network.io.matlab_text import read_case
from gridchorus.network.io.read import is_network_file, read_net

CASE = """function mpc = village
%VILLAGE  Ohms and kW; it's converted below.
mpc.version = '2';
mpc.baseMVA = 20/2;
mpc.bus = [ %% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
    10  3  0    0    0  0  1  1  0  10  1  1     1;
    20  1  800  600  0  0  1  1  0  10  1  1.06  0.94;
];
mpc.gen = [10, 0, 0, 10, -10, 1.05, 100, 1, 10, 0];
mpc.branch = [
    10  20  3  4  0  2  0  0  0  0  1  -360  360;
];
mpc.bus_name = {'a; b'; '100%'};
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def to_excel(net, path):
    """The sheets of pandapower.to_excel, which itself needs xlsxwriter."""
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for sheet, table in pp.io_utils.to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=sheet)


def from_file(path):
    return load_network(NetworkSettings("file", str(path)))


@pytest.mark.parametrize(("name", "save"), [("town.json", pp.to_json), ("town.xlsx", to_excel)])
def test_a_saved_network_gives_the_same_study(town, add_cable, at_nominal, tmp_path, name, save):
    town.bus["name"] = ["NA", "007", "Mühle", None, 650]
    pp.create_switch(town, 3, add_cable(town, 1, 3), "l", closed=False)
    save(town, str(tmp_path / name))
    assert is_network_file(tmp_path / name)
    read = from_file(tmp_path / name)
    expected = load_network(net=town)
    assert read.feeder.node_name[:5] == ("bus NA", "bus 007", "bus Mühle", "bus 3", "bus 650")
    assert at_nominal(read, confirm=True).voltage_pu == pytest.approx(at_nominal(expected).voltage_pu, abs=1e-12)


@pytest.mark.parametrize("suffix", [".json", ".xlsx"])
def test_a_file_cannot_have_a_module_imported(town, tmp_path, monkeypatch, suffix):
    (tmp_path / "named_by_the_file.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}
    path = tmp_path / f"town{suffix}"
    if suffix == ".json":
        town.bus.at[2, "zone"] = thing
        town.bus.at[2, "geo"] = thing
        town["extra"] = thing
        town.controller.loc[0, "in_service"] = True
        town.controller.at[0, "object"] = thing
        pp.to_json(town, str(path))
    else:
        to_excel(town, path)
        book = openpyxl.load_workbook(path)
        sheet = book.create_sheet("controller")
        sheet.append([None, "object"])
        sheet.append([0, json.dumps(thing)])
        book.save(path)
    network = from_file(path)
    assert "named_by_the_file" not in sys.modules
    # Nor does it reach whoever opens the run folder's network with pandapower.
    assert "named_by_the_file" not in pp.to_json(network.net)
    assert any("controllers (1)" in note for note in network.notes)


def test_a_file_from_pandapower_2_keeps_its_taps_and_coordinates(town, at_nominal, tmp_path):
    expected = at_nominal(load_network(net=town)).voltage_pu
    town.version = "2.14.0"
    town.format_version = "2.14.0"
    town.trafo = town.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    town.bus = town.bus.drop(columns="geo")
    town["bus_geodata"] = town.bus[[]].assign(x=np.arange(5.0), y=1.0)
    pp.to_json(town, str(tmp_path / "old.json"))
    network = from_file(tmp_path / "old.json")
    assert at_nominal(network).voltage_pu == pytest.approx(expected)
    assert json.loads(network.net.bus.geo[3])["coordinates"] == [3, 1]


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_matpower_case_gives_the_voltage_worked_by_hand(at_nominal, tmp_path, suffix):
    path = tmp_path / f"village{suffix}"
    if suffix == ".m":
        path.write_text(CASE, newline="\r\n")
    else:
        savemat(path, {"mpc": read_case(CASE)})
    network = from_file(path)
    # v^2 - (v0 - 2(rP + xQ)) v + |z|^2 |S|^2 = 0, on 1 MVA and 10 kV.
    half = (1.05**2 - 2 * (0.03 * 0.8 + 0.04 * 0.6)) / 2
    voltage = np.sqrt(half + np.sqrt(half**2 - 0.05**2))
    check = at_nominal(network)
    assert (check.lowest_pu, check.highest_loading) == pytest.approx((voltage, 1 / voltage / 2))
    assert (network.loads.name, network.feeder.vmin, network.feeder.vmax) == (("20",), 0.94, 1.06)


def test_a_matpower_transformer_has_its_ratio_at_the_from_bus(at_nominal, tmp_path):
    (tmp_path / "tap.m").write_text(CASE.replace("3  4  0  2  0  0  0 ", "3  4  0  0  0  0  1.05 "))
    check = at_nominal(from_file(tmp_path / "tap.m"))
    half = (1 - 2 * (0.03 * 0.8 + 0.04 * 0.6)) / 2
    assert check.lowest_pu == pytest.approx(np.sqrt(half + np.sqrt(half**2 - 0.05**2)))
    assert check.highest_loading == 0


def test_case69_has_its_published_losses_and_voltage(data, at_nominal):
    path = data / "networks/matpower/case69_bus.csv"
    assert is_network_file(path)
    check = at_nominal(from_file(path), confirm=True)
    assert check.losses_kw[0] == pytest.approx(224.99, abs=0.005)
    assert check.mismatch_pu < 1e-6
    text = describe_network(path)
    assert "0.9092 pu at bus 65" in text and "3,802.1 kW and 2,694.7 kvar" in text


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.p", "", "a pickle runs code"),
        ("net.dss", "", "pandapower's .json or .xlsx"),
        ("net.json", '{"bus": ', "not valid JSON"),
        ("net.json", '{"_items": []}', "no bus table"),
        ("net.json", '{"bus": {"_object": "/elsewhere/bus.json"}}', "bus entry is not a table"),
        ("net.xlsx", "text", "not a readable Excel workbook"),
        ("net.mat", "text", "not a MATLAB file"),
        ("net_bus.csv", "bus_i\n1\n", "NAME_branch.csv"),
        ("net.m", CASE + "mpc = scale_load(2, mpc);", "line 20: cannot follow `mpc = scale_load"),
        ("net.m", CASE.replace("800  600", "800"), "line 5: row 2 of bus has 12 values"),
        ("net.m", CASE.replace("10  20  3", "10  30  3"), "row 1 of branch names bus 30"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(DataError, match=f"{name}: .*{message}"):
        read_net(tmp_path / name)


def test_other_files_are_not_taken_for_networks(tmp_path):
    for name, content in {"a.json": '{"_items": [{"bus": 1}]}', "b.csv": "bus,arrival\n", "c.xlsx": "broken"}.items():
        (tmp_path / name).write_text(content)
        assert not is_network_file(tmp_path / name)
    assert not is_network_file(tmp_path / "absent.json")
