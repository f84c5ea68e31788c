"""Curtailment ends on the limits, and takes from the aggregators that matter."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from operation_cases import feeder

from gridchorus.network.balanced.power_flow import solve_power_flow
from gridchorus.operation.grid.curtailment import Curtailment, excess

NONE = np.zeros(2)


def limited(grid, wanted, base=(0, 10, 10), down=(NONE,), up=(NONE,)):
    base = np.array(base, dtype=float)
    return Curtailment(grid, np.array([1, 2])).limit(
        base, 0 * base, np.array(wanted, dtype=float), list(down), list(up)
    )


def test_setpoints_that_fit_are_left_alone():
    assert limited(feeder(), [20, 20]).tolist() == [20, 20]


def test_the_voltage_ends_on_its_limit_in_pandapower_and_the_far_aggregator_gives_more():
    power = limited(feeder(), [60, 60])
    net = pp.create_empty_network()
    pp.create_buses(net, 3, vn_kv=1.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1.0, 0.2, 0.1, 0.0, 1.0)
    pp.create_loads(net, [1, 2], (power + 10) / 1e3)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.min() == pytest.approx(0.97, abs=3e-5)
    assert 60 - power[1] == pytest.approx(2 * (60 - power[0]))


def test_an_overloaded_line_cuts_only_those_behind_it():
    power = limited(feeder((-1, 0, 0), (0, 1e-6, 1e-6), rating=np.array([np.inf, 40, 200])), [60, 60])
    assert power == pytest.approx([30, 60], abs=0.01)


def test_urgent_power_is_cut_last():
    assert limited(feeder(), [60, 40], down=(np.array([0, 40.0]), NONE))[1] == 40


def test_charging_stops_but_nobody_discharges_where_base_load_alone_is_too_much():
    assert limited(feeder(), [60, 60], base=(0, 80, 80)).tolist() == [0, 0]


def test_setpoints_that_would_collapse_the_voltage_come_back_to_the_limit():
    power = limited(feeder(), [1e5, 1e5])
    flow = solve_power_flow(feeder(), np.array([[0, *(power + 10)]]), np.zeros((1, 3)))
    assert flow.voltage_pu.min() == pytest.approx(0.97, abs=3e-5)


def test_overvoltage_first_stops_discharge_then_raises_charging():
    stages = (NONE, np.full(2, 50.0))
    assert (limited(feeder(), [-40, -40], base=(0, -40, -40), up=stages) <= 0).all()
    assert (limited(feeder(), [-40, -40], base=(0, -70, -70), up=stages) > 0).all()


@given(seed=st.integers(0, 10**6))
@settings(max_examples=60)
def test_any_request_on_any_tree_ends_within_the_limits(seed):
    rng = np.random.default_rng(seed)
    grid = feeder([-1, *(rng.integers(n) for n in range(1, 9))], [0, *rng.uniform(0, 1e-4, 8)], rng.uniform(30, 200, 9))
    nodes = rng.integers(1, 9, 5)
    base = rng.uniform(0, 2, 9)
    wanted = rng.uniform(0, 300, 5)
    power = Curtailment(grid, nodes).limit(base, 0 * base, wanted, [0.3 * wanted, 0 * wanted], [])
    load = base + np.bincount(nodes, power, 9)
    assert excess(grid, solve_power_flow(grid, load[None], 0 * load[None])).max() <= 1e-6
    assert (power >= -1e-9).all() and (power <= wanted).all()
