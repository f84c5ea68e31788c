"""The named networks, their default studies and their profiles."""

import copy
import subprocess
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridchorus.errors import SettingError
from gridchorus.network.ac_check import check_ac
from gridchorus.network.cases.build import load_network
from gridchorus.network.cases.ieee13 import ieee13
from gridchorus.network.cases.settings import NetworkSettings
from gridchorus.network.cases.simbench_profiles import standard_profiles
from gridchorus.network.coordinates import layout

SIMBENCH = NetworkSettings().code
NAMED = ["ieee13", "case33bw", "cigre_lv", "mv_oberrhein", SIMBENCH]


@pytest.mark.parametrize("name", [*NAMED, "1-MV-urban--0-sw", "1-MVLV-rural-all-0-sw"])
def test_the_power_flow_equals_pandapower(named, name):
    network = named(name)
    loads = network.loads
    feeder = network.feeder
    net = copy.deepcopy(network.net)
    kw = loads.peak_kw * np.random.default_rng(0).uniform(0.3, 1.3, len(loads.bus)) - 0.2 * loads.generation_kw
    kvar = loads.peak_kw * loads.kvar_per_kw
    check = check_ac(network, loads.bus, kw[:, None], kvar[:, None], confirm=False)
    pp.create_loads(net, loads.bus, kw / 1e3, kvar / 1e3)
    pp.runpp(net, numba=False)
    assert np.abs(check.voltage_pu[0, feeder.bus_node] - net.res_bus.vm_pu[feeder.bus]).max() < 1e-6
    expected = np.sort([*net.res_line.loading_percent.dropna(), *net.res_trafo.loading_percent]) / 100
    assert np.sort(check.loading[0])[-10:] == pytest.approx(expected[-10:], abs=1e-5)


@pytest.mark.parametrize("name", NAMED)
def test_base_load_alone_is_within_the_limits(named, name):
    network = named(name)
    loads = network.loads
    drawn_kw = np.outer(loads.peak_kw, [0.1, 0.8, 0.15])
    kw = drawn_kw - np.outer(loads.generation_kw, [0, 0, 1])
    assert check_ac(network, loads.bus, kw, drawn_kw * loads.kvar_per_kw[:, None], confirm=False).violations == ()


def test_the_studies_have_their_stated_sizes(named):
    thesis = named("ieee13")
    assert sorted(thesis.loads.name) == ["611", "646", "652", "675", "680"]
    assert (thesis.loads.homes == 60).all() and thesis.fleet_size == 300
    assert len(named("mv_oberrhein").aggregated) == 147


def test_case33bw_at_full_load_has_its_published_losses_and_voltage(at_nominal):
    network = load_network(NetworkSettings("case33bw", load_level=1.0))
    check = at_nominal(network)
    assert (round(check.losses_kw[0], 2), round(check.lowest_pu, 4)) == (202.68, 0.9131)
    assert check.violations[0].element == "bus 18"


def test_ieee13_has_the_positive_sequence_of_the_published_lines(data):
    folder = data / "networks/ieee13"
    net = ieee13(impedance_factor=1.0)
    segments = pd.read_csv(folder / "line_segments.csv", dtype={"bus2": str}).set_index("bus2")
    configurations = pd.read_csv(folder / "line_configurations.csv", index_col="config")
    for line in net.line.itertuples():
        segment = segments.loc[net.bus.name[line.to_bus]]
        assert net.bus.name[line.from_bus] == str(segment.bus1).replace("60", "650")
        row = configurations.loc[int(segment.config)]
        for part, per_km in (("r", line.r_ohm_per_km), ("x", line.x_ohm_per_km)):
            own = row[[part + pair for pair in ("aa", "bb", "cc")]]
            mutual = row[[part + pair for pair in ("ab", "ac", "bc")]]
            per_mile = own[own != 0].mean() - mutual.sum() / max((mutual != 0).sum(), 1)
            assert per_km * line.length_km == pytest.approx(per_mile * segment.length / 5280, rel=5e-4)


@pytest.mark.parametrize("scale", [0.1, 3334, 333_334])
def test_a_scaled_network_survives_json_and_pandapowers_default_power_flow(named, at_nominal, scale):
    network = load_network(scale=scale)
    loads = network.loads
    net = pp.from_json_string(pp.to_json(network.net))
    pp.create_loads(net, loads.bus, loads.peak_kw / 1e3, loads.peak_kw * loads.kvar_per_kw / 1e3)
    pp.runpp(net, numba=False)
    unscaled = at_nominal(named("ieee13"))
    assert net.res_bus.vm_pu.min() == pytest.approx(unscaled.lowest_pu, abs=1e-8)
    assert net.res_line.loading_percent.max() == pytest.approx(100 * unscaled.highest_loading)
    assert network.fleet_size == round(300 * scale) == round(loads.homes.sum())


def test_aggregators_are_placed_by_bus_name_even_where_there_is_no_load():
    network = load_network(NetworkSettings(aggregators=["675", "634"]))
    assert [network.loads.name[point] for point in network.aggregated] == ["675", "634"]
    assert network.loads.peak_kw[network.aggregated] == pytest.approx([150, 0])
    assert network.loads.peak_kw.sum() == pytest.approx(750)


def test_a_weak_network_gets_a_smaller_default_fleet(town):
    roomy = load_network(net=town)
    town.trafo.loc[1, "df"] = 0.5
    assert roomy.fleet_size == round(roomy.loads.homes.sum())
    assert 0.2 * roomy.fleet_size < load_network(net=town).fleet_size < 0.7 * roomy.fleet_size


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (NetworkSettings("ieee14"), "choose from ieee13"),
        (NetworkSettings("file"), "needs network.path"),
        (NetworkSettings(path="feeder.json"), "add network=file"),
        (NetworkSettings(vmin=95), "network.vmin is per unit"),
        (NetworkSettings(vmin=1.04), r"below network.vmax \(1.03\)"),
        (NetworkSettings(load_level=0), "network.load_level must be positive"),
        (NetworkSettings(aggregators=["575"]), "no bus is called 575.*675"),
    ],
)
def test_bad_settings_name_their_key(settings, message):
    with pytest.raises(SettingError, match=message):
        load_network(settings)


@pytest.mark.parametrize("name", ["case33bw", "mv_oberrhein"])
def test_a_drawn_tree_gives_each_node_its_own_place(named, name):
    feeder = named(name).feeder
    positions = layout(feeder)
    fed = feeder.parent >= 0
    assert len(np.unique(positions, axis=0)) == len(feeder)
    assert (positions[fed, 0] == positions[feeder.parent[fed], 0] + 1).all()


def test_a_networks_own_coordinates_are_used(named):
    network = named("ieee13")
    assert layout(network.feeder, network.net)[network.feeder.node_name.index("bus 652")].tolist() == [-1, 0]


def test_simbench_profiles_equal_simbenchs_own_on_a_real_time_axis(named):
    simbench = pytest.importorskip("simbench")
    network = named(SIMBENCH)
    net = simbench.get_simbench_net(SIMBENCH)
    profiles, size_kw = standard_profiles(network)
    for table, sign in (("load", 1), ("sgen", -1)):
        ours = profiles @ np.maximum(sign * size_kw, 0).T
        theirs = 1e3 * simbench.get_absolute_profiles_from_relative_profiles(net, table, "p_mw")
        theirs = theirs.T.groupby(net[table].bus).sum().reindex(network.loads.bus, fill_value=0).T
        assert np.abs(ours.to_numpy() - theirs.to_numpy()).max() < 1e-6
    assert list(profiles.index.tz_convert("Europe/Berlin").strftime("%d.%m.%Y %H:%M")) == list(
        net.profiles["load"].time
    )


@pytest.mark.parametrize(
    ("day", "zone", "rows", "same_as"),
    [
        ("2016-03-27", "Europe/Berlin", 92, "2016-03-27"),
        ("2016-10-30", "Europe/Berlin", 100, "2016-10-30"),
        ("2025-10-26", "Europe/Oslo", 100, "2016-10-23"),
        ("2024-12-31", "Australia/Sydney", 96, "2016-12-27"),
        ("2021-03-28", "Asia/Tokyo", 96, "2016-03-27"),
    ],
)
def test_simbench_profiles_follow_the_local_clock_and_the_weekday(named, day, zone, rows, same_as):
    start = pd.Timestamp(day, tz=zone)
    profiles, _ = standard_profiles(named(SIMBENCH), start, start + pd.DateOffset(days=1), zone)
    noon = pd.Timestamp(f"{same_as} 12:00", tz="Europe/Berlin")
    expected, _ = standard_profiles(named(SIMBENCH), noon, noon + pd.Timedelta(minutes=15))
    assert len(profiles) == rows and profiles.notna().all(axis=None)
    assert profiles.loc[pd.Timestamp(f"{day} 12:00", tz=zone)].to_numpy() == pytest.approx(expected.iloc[0].to_numpy())


def test_another_network_gets_stand_in_profiles_at_its_own_size(named):
    pytest.importorskip("simbench")
    profiles, size_kw = standard_profiles(named("ieee13"))
    assert list(profiles) == ["load lv_semiurb4", "generation PV3"]
    assert size_kw == pytest.approx(np.tile([150, -75], (5, 1)))
    assert profiles["generation PV3"].groupby(profiles.index.hour).mean().idxmax() in (9, 10, 11, 12)


def test_importing_the_settings_loads_no_heavy_library():
    heavy = {"pandapower", "networkx", "numba"}
    code = f"import sys, gridchorus.network.cases.build; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
