"""Reactive power that goes with no consumption is drawn at all times."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridchorus as gc
from gridchorus.network.cases.build import load_network
from gridchorus.network.cases.settings import NetworkSettings

DAY = {"forecast": "perfect", "horizon.step_minutes": 60, "fleet.size": 4, "network.vmin": 0.8}
TIMES = pd.date_range("2025-07-10", "2025-07-20", freq="h", tz="UTC")


def street():
    """Bus 1 has homes, and bus 2 at the end has nothing yet."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 0.2, 0.2, 0.1, 0, 0.4)
    pp.create_load(net, 1, 0.02, 0.005)
    return net


def with_reactor():
    net = street()
    pp.create_load(net, 2, 0, 0.03)
    return net


@pytest.mark.parametrize(
    ("add", "kvar"),
    [
        (lambda net: pp.create_load(net, 2, 0, -0.03, scaling=0.5), -15),
        (lambda net: pp.create_load(net, 2, 1e-6, 0.03), 30),
        (lambda net: pp.create_load(net, 2, 0, 0.03, in_service=False), 0),
        (lambda net: pp.create_sgen(net, 2, 0, 0.03), -30),
        (lambda net: pp.create_sgen(net, 2, 0.01, 0.003), 0),
        (lambda net: pp.create_ward(net, 2, 0, 0.03, 0, 0), 30),
        (lambda net: pp.create_asymmetric_load(net, 2, q_a_mvar=0.01, q_b_mvar=0.02), 30),
        (lambda net: pp.create_loads(net, [2, 2], [0.01, -0.01], [0.002, 0.004]), 4),
    ],
)
def test_each_kind_of_element_counts(add, kvar):
    net = street()
    add(net)
    assert np.sum(load_network(net=net).loads.fixed_kvar) == pytest.approx(kvar)
    assert np.sum(load_network(NetworkSettings(reactive_loads=False), net=net).loads.fixed_kvar) == 0


def test_the_reported_voltage_is_pandapowers_with_the_reactor_in_place():
    net = with_reactor()
    result = gc.plan(DAY, network=net)
    assert set(result.aggregators.aggregator) == {"1"}
    homes = result.buses[result.buses.bus == 1].iloc[0]
    net.load.loc[0, ["p_mw", "q_mvar"]] = [(homes.base_kw + homes.ev_kw) / 1e3, homes.base_kvar / 1e3]
    pp.runpp(net, numba=False)
    assert result.slots.lowest_voltage_pu[0] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "kvar"),
    [
        ({"load": pd.DataFrame({"load_kw": 5.0}, TIMES), "load.fit": True}, 30),
        ({"load": pd.DataFrame({"load_kw": 5.0, "bus": 1}, TIMES)}, 30),
        ({"load": "simbench"}, 30),
        ({"scale": 2, "network.load_level": 0.5, "load.factor": 0.5}, 15),
    ],
)
def test_it_is_drawn_with_any_load_and_in_the_band(keys, kvar):
    if isinstance(keys.get("load"), str):
        pytest.importorskip("simbench")
    study = gc.study(DAY | keys | {"forecast": "yesterday", "forecast.confidence": 0.9}, network=with_reactor())
    load = study.scenario.load
    actual = study.sources.load.actual(study.scenario.horizon.edges)
    for rows in (load.reactive_kvar, load.low_kvar, load.high_kvar, actual.reactive_kvar):
        assert rows[load.bus == 2] == pytest.approx(np.full((1, 24), kvar))


def test_an_operated_day_has_it():
    keys = DAY | {"operation.step_seconds": 3600, "operation.policy": "uncoordinated", "network": with_reactor()}
    counted = gc.operate(keys).metrics["lowest_voltage_pu"]
    left_out = gc.operate(keys | {"network.reactive_loads": False}).metrics["lowest_voltage_pu"]
    # 30 kvar through 0.04 ohm at 400 V.
    assert left_out - counted == pytest.approx(30e3 * 0.04 / 400**2, rel=0.1)


def test_a_matpower_bus_with_only_reactive_demand(tmp_path):
    path = tmp_path / "case3.m"
    path.write_text(
        "function mpc = case3\nmpc.version = '2';\nmpc.baseMVA = 10;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.1 0.9; 2 1 0.5 0.1 0 0 1 1 0 11 1 1.1 0.9;\n"
        "3 1 0 -0.2 0 0 1 1 0 11 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 10 -10 1 10 1 10 0];\n"
        "mpc.branch = [1 2 0.01 0.02 0 0 0 0 0 0 1 -360 360; 2 3 0.01 0.02 0 0 0 0 0 0 1 -360 360];\n"
    )
    assert load_network(NetworkSettings("file", str(path))).loads.kvar_at(1) == pytest.approx([100, -200])
