"""The feeder and its power flow against pandapower's Newton-Raphson on the user's own, unprepared network."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridchorus.errors import DataError
from gridchorus.network.ac_check import check_ac
from gridchorus.network.cases.build import load_network
from gridchorus.network.cases.settings import NetworkSettings


def assert_agrees(net, scale=1.0, tolerance_pu=1e-7):
    network = load_network(net=net, scale=scale)
    loads = network.loads
    feeder = network.feeder
    kw = loads.peak_kw - loads.generation_kw
    kvar = loads.peak_kw * loads.kvar_per_kw
    check = check_ac(network, loads.bus, kw[:, None], kvar[:, None])
    pp.runpp(net, numba=False)
    expected = net.res_bus.vm_pu.dropna()
    assert list(feeder.bus) == sorted(expected.index)
    assert check.voltage_pu[0, feeder.bus_node] == pytest.approx(expected[feeder.bus].to_numpy(), abs=tolerance_pu)
    loading = pd.concat([net[f"res_{table}"].loading_percent for table in ("line", "trafo", "trafo3w")]) / 100
    assert check.highest_loading == pytest.approx(loading.max(), abs=1e-6)
    assert check.supply_kw[0] == pytest.approx(1e3 * scale * net.res_ext_grid.p_mw.sum(), rel=1e-6)
    assert check.mismatch_pu < 1e-7
    return network, check


def open_tie(net, cable):
    pp.create_switch(net, 3, cable(net, 1, 3, 6.0), "l", closed=False)


def open_transformer(net, cable):
    pp.create_switch(net, 1, pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV"), "t", closed=False)


def coupler(net, cable, **switch):
    other = pp.create_bus(net, 20, index=40)
    pp.create_switch(net, 2, other, "b", **switch)
    pp.create_load(net, other, 0.5, 0.2)


def tap_on_the_low_side(net, cable):
    net.trafo.loc[1, ["tap_side", "tap_pos", "vn_lv_kv"]] = "lv", 2, 0.41


def fed_from_the_low_side(net, cable):
    upper = pp.create_bus(net, 110)
    pp.create_transformer(net, upper, 2, "25 MVA 110/20 kV", tap_pos=4)
    pp.create_load(net, upper, 1.0, 0.3)


def parallel_column(net, cable):
    net.line["parallel"] = 2
    net.trafo["parallel"] = 2
    net.line["df"] = 0.3
    net.trafo["df"] = 0.9


def unlike_parallel_lines(net, cable):
    cable(net, 2, 1, 2.0, x_ohm_per_km=0.4, c_nf_per_km=10.0, max_i_ka=0.07)


def parallel_transformers_on_different_taps(net, cable):
    pp.create_transformer(net, 3, 4, "0.25 MVA 20/0.4 kV", tap_pos=-1)


def shunts(net, cable):
    pp.create_shunt(net, 3, q_mvar=-0.4, p_mw=0.01, step=2, max_step=3, vn_kv=21)
    pp.create_ward(net, 2, 0.2, 0.1, 0.3, 0.05)
    net.line["g_us_per_km"] = 5.0


def reverse_flow(net, cable):
    pp.create_sgen(net, 3, 16.0, scaling=0.5)
    pp.create_load(net, 4, -0.1)


def out_of_service(net, cable):
    cable(net, 1, 3, in_service=False)
    cable(net, 2, pp.create_bus(net, 20, in_service=False), 5.0)
    pp.create_load(net, 3, 50.0, in_service=False)
    pp.create_ext_grid(net, 3, in_service=False)


def second_substation(net, cable):
    start, end = pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, start, 0.99)
    cable(net, end, start)
    pp.create_load(net, end, 2.0)
    pp.create_switch(net, end, 3, "b", closed=False)


def three_windings(net, cable):
    middle, low = pp.create_buses(net, 2, [20, 10])
    pp.create_transformer3w(net, 0, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_loads(net, [middle, low], [21.0, 5.0], 2.0)


def series_impedance(net, cable):
    end = pp.create_bus(net, 20)
    pp.create_impedance(net, end, 3, 0.01, 0.02, 10.0)
    pp.create_load(net, end, 1.0)


def other_loads(net, cable):
    pp.create_motor(net, 2, 0.3, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_asymmetric_load(net, 4, p_a_mw=0.03, p_b_mw=0.01, q_c_mvar=0.01)


FEATURES = [
    open_tie, open_transformer, coupler, tap_on_the_low_side, fed_from_the_low_side, parallel_column,
    unlike_parallel_lines, parallel_transformers_on_different_taps, shunts, reverse_flow, out_of_service,
    second_substation, three_windings, series_impedance, other_loads,
]  # fmt: skip


@pytest.mark.parametrize("feature", FEATURES)
def test_each_element_is_modelled_as_pandapower_does(town, add_cable, feature):
    feature(town, add_cable)
    assert_agrees(town)


def test_a_scaled_network_with_every_kind_of_element_keeps_its_voltages(town, add_cable):
    for feature in (open_tie, shunts, three_windings, series_impedance, unlike_parallel_lines):
        feature(town, add_cable)
    coupler(town, add_cable, z_ohm=0.5)
    assert_agrees(town, scale=3334.5)


@pytest.mark.parametrize("seed", range(3))
def test_random_trees_agree_in_every_branch(town, add_cable, seed):
    random = np.random.default_rng(seed)
    buses = [1, 2, 3]
    for bus in pp.create_buses(town, 12, 20, index=random.permutation(90)[:12] + 10):
        add_cable(town, *random.permutation([bus, random.choice(buses)]), random.uniform(0.01, 2))
        buses.append(bus)
    pp.create_loads(town, buses, random.uniform(0.01, 0.4, 15), random.uniform(-0.1, 0.2, 15))
    network, check = assert_agrees(town)
    expected = np.sort([0, *town.res_line.loading_percent, *town.res_trafo.loading_percent]) / 100
    assert np.sort(check.loading[0]) == pytest.approx(expected, abs=1e-6)
    assert (network.feeder.parent < np.arange(len(network.feeder))).all()


@pytest.mark.parametrize("changes", [{"length_km": 0.0}, {"r_ohm_per_km": 1e-12, "x_ohm_per_km": 0.0}])
def test_a_line_without_impedance_acts_as_a_coupler_and_keeps_its_rating(town, add_cable, at_nominal, changes):
    end = pp.create_bus(town, 20, name="annex")
    pp.create_load(town, end, 1.0)
    coupled = copy.deepcopy(town)
    pp.create_switch(coupled, 3, end, "b")
    pp.runpp(coupled, numba=False)
    add_cable(town, 3, end, max_i_ka=0.01, c_nf_per_km=0.0, **changes)
    network = load_network(net=town)
    check = at_nominal(network, confirm=True)
    assert check.voltage_pu[0, network.feeder.bus_node] == pytest.approx(coupled.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert [violation.element for violation in check.violations] == ["line school-annex"]
    assert any("no reactance" in note and "line school-annex" in note for note in network.notes)


@pytest.mark.parametrize("resistance_percent", [1e-12, 1.0])
def test_a_transformer_without_reactance_is_solved_and_named(town, at_nominal, resistance_percent):
    town.trafo.loc[1, ["vk_percent", "vkr_percent"]] = resistance_percent
    network = load_network(net=town)
    check = at_nominal(network, confirm=True)
    assert check.passed and check.mismatch_pu < 1e-7
    school, street = check.voltage_pu[0, -2:]
    assert school - street == pytest.approx(resistance_percent / 100 * 0.4 / 0.63 / street, abs=3e-5)
    assert any("no reactance" in note and "transformer kiosk" in note for note in network.notes)


@pytest.mark.parametrize("unset", ["tap_changer_type", "tap_neutral"])
def test_a_tap_that_pandapower_ignores_is_ignored_and_named(town, unset):
    town.trafo.loc[0, unset] = None
    network, _ = assert_agrees(town)
    assert network.feeder.gain[1] == pytest.approx(1.0)
    assert any("tap" in note and "transformer main" in note for note in network.notes)


def test_what_the_study_leaves_out_is_named(town):
    pp.create_load(town, pp.create_bus(town, 20, name="island"), 0.25)
    pp.create_asymmetric_load(town, 4, p_a_mw=0.01)
    pp.create_storage(town, 3, 0.1, 1.0, name="battery")
    town.load.loc[0, "const_z_p_percent"] = 50.0
    notes = " ".join(load_network(net=town).notes)
    for phrase in ("bus island", "250.0 kW", "treated as balanced", "storage battery", "constant power: load 0"):
        assert phrase in notes


def test_a_mesh_is_refused_with_the_branches_of_the_loop(town, add_cable):
    add_cable(town, 1, 3, name="tie")
    with pytest.raises(DataError, match="form a loop") as error:
        load_network(net=town)
    assert all(name in str(error.value) for name in ("line busbar-mill", "line mill-school", "line tie"))
    assert "transformer" not in str(error.value)


def change(table, row, column, value):
    def apply(net):
        net[table][column] = net[table][column].astype(object)
        net[table].loc[row, column] = value

    return apply


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda net: pp.create_ext_grid(net, 2), "join two external grids: transformer main, line busbar-mill"),
        (lambda net: pp.create_switch(net, 2, 3, "b"), "join both ends of line mill-school"),
        (lambda net: pp.create_gen(net, 2, 1.0, name="diesel"), "generator diesel: .* not supported"),
        (lambda net: pp.create_xward(net, 2, 1, 1, 1, 1, 1, 1, 1.0, name="east"), "not supported: xward east"),
        (change("ext_grid", 0, "in_service", False), "no external grid"),
        (change("bus", 2, "vn_kv", 0.0), "bus mill: vn_kv must be a positive"),
        (change("bus", 2, "vn_kv", 10.0), "line busbar-mill, line mill-school: .* different nominal voltages"),
        (change("line", 1, "r_ohm_per_km", np.nan), "line mill-school: r_ohm_per_km"),
        (change("line", 1, "length_km", "long"), "row 1 of the line table: length_km is 'long'"),
        (change("line", 1, "to_bus", 77), "line mill-77: to_bus is not in the bus table"),
        (change("trafo", 1, "vk_percent", 0.0), "transformer kiosk: vk_percent"),
        (change("load", 0, "p_mw", None), "load 0: p_mw"),
    ],
)
def test_a_network_that_cannot_be_studied_is_refused_by_element(town, damage, message):
    damage(town)
    with pytest.raises(DataError, match=message):
        load_network(net=town)


def test_the_callers_network_is_left_alone(town):
    before = copy.deepcopy(town)
    network = load_network(NetworkSettings(load_level=0.5), scale=3, net=town)
    assert pp.toolbox.nets_equal(town, before)
    assert network.net.load.empty and network.net.sgen.empty
    assert network.loads.peak_kw == pytest.approx([4500, 1500, 600])
