"""The excess over a limit, against pandapower's own results."""

import numpy as np
import pandapower as pp
import pytest

from gridchorus.network.cases.build import load_network
from gridchorus.network.cases.settings import NetworkSettings
from gridchorus.network.limits import (
    OVERLOAD,
    OVERVOLTAGE,
    UNDERVOLTAGE,
    beyond_tolerance,
    limit_excess,
    squared_voltage_excess,
)


def test_the_excess_is_the_distance_from_the_limit_less_its_margin(town, at_nominal):
    network = load_network(NetworkSettings(vmin=0.98, vmax=1.03), net=town)
    feeder = network.feeder
    check = at_nominal(network, 1.8)
    town.load["scaling"] = 1.8
    pp.runpp(town, numba=False)
    excess = limit_excess(feeder, check.voltage_pu, check.loading, margin_pu=0.01, margin_loading=0.05)[0]
    street = feeder.node_name.index("bus street")
    kiosk = feeder.branch_name.index("transformer kiosk")
    assert excess[UNDERVOLTAGE, street] == pytest.approx(0.99 - town.res_bus.vm_pu[4])
    assert excess[OVERVOLTAGE, street] == pytest.approx(town.res_bus.vm_pu[4] - 1.02)
    assert excess[OVERLOAD, kiosk] == pytest.approx(town.res_trafo.loading_percent[1] / 100 - 0.95)
    assert (excess[UNDERVOLTAGE, ~feeder.limited] == -1).all()


def test_each_kind_has_its_own_tolerance_and_a_collapse_is_left_to_the_caller():
    excess = np.tile([5e-7, 5e-6, 5e-5, np.nan], (1, 3, 1))
    broken = beyond_tolerance(excess)[0]
    assert broken[UNDERVOLTAGE].tolist() == broken[OVERVOLTAGE].tolist() == [False, True, True, False]
    assert broken[OVERLOAD].tolist() == [False, False, True, False]


def test_the_linear_excess_equals_the_exact_one_near_the_limit():
    voltage_pu = np.array([0.949, 0.95, 0.951])
    assert squared_voltage_excess(voltage_pu**2, 0.95) == pytest.approx(voltage_pu - 0.95, abs=1e-6)
