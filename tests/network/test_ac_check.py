from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from gridchorus.errors import InputError
from gridchorus.network.ac_check import check_ac
from gridchorus.network.cases.build import load_network
from gridchorus.network.cases.settings import NetworkSettings


def test_violations_name_the_element_the_time_and_the_size(town, at_nominal):
    check = at_nominal(load_network(NetworkSettings(vmin=0.98, vmax=1.03), net=town), 0.0, 1.0, 1.7, 1.8, confirm=True)
    town.load["scaling"] = 1.8
    pp.runpp(town, numba=False)
    found = {(violation.kind, violation.element): violation for violation in check.violations}
    overload, low = found["overload", "transformer kiosk"], found["undervoltage", "bus street"]
    assert (overload.slot, overload.slots, low.slot) == (3, 2, 3)
    assert overload.size == pytest.approx(town.res_trafo.loading_percent[1] / 100 - 1)
    assert low.size == pytest.approx(0.98 - town.res_bus.vm_pu[4])
    assert found["overvoltage", "bus busbar"].slot == 0
    assert check.violations[0] == overload and check.confirmed_slots == (0, 3) and not check.passed
    times = pd.date_range("2025-07-16 17:00", periods=4, freq="30min", tz="Europe/Oslo")
    assert low.describe(times).startswith(f"bus street is at {low.value:.5f} pu at 2025-07-16 18:30 CEST")


@pytest.mark.parametrize(("beyond_pu", "passed"), [(0.9e-6, True), (1.1e-6, False)])
def test_the_voltage_tolerance_is_a_millionth(named, at_nominal, beyond_pu, passed):
    network = named("ieee13")
    feeder = replace(network.feeder, vmin=at_nominal(network).lowest_pu + beyond_pu)
    assert at_nominal(replace(network, feeder=feeder)).passed == passed


def test_a_collapse_is_reported_and_the_other_slots_are_kept(named, at_nominal):
    check = at_nominal(named("ieee13"), 0.5, 40.0, confirm=True)
    assert [(violation.kind, violation.slot) for violation in check.violations] == [("collapse", 1)]
    assert "30,000 kW" in check.violations[0].describe()
    assert check.lowest_pu == at_nominal(named("ieee13"), 0.5).lowest_pu
    assert np.isnan(at_nominal(named("ieee13"), 40.0, confirm=True).lowest_pu)


def test_pandapower_catches_a_feeder_that_is_not_its_network(named, at_nominal):
    network = named("ieee13")
    wrong = replace(network, feeder=replace(network.feeder, resistance=network.feeder.resistance * 0.9))
    assert [violation.kind for violation in at_nominal(wrong, 0.5, confirm=True).violations] == ["unconfirmed"]


def test_pandapower_catches_a_circulating_current_that_overloads_the_stronger_transformer(town, at_nominal):
    pp.create_transformer_from_parameters(town, 3, 4, 0.63, 20, 0.44, 1.0, 6.1, 1.0, 0.2, shift_degree=150)
    town.load.loc[2, ["p_mw", "q_mvar"]] = 0.4, 0.4
    check = at_nominal(load_network(net=town), confirm=True)
    pp.runpp(town, numba=False)
    assert town.res_trafo.loading_percent[1] < 100
    assert [violation.value for violation in check.violations] == pytest.approx(
        [town.res_trafo.loading_percent[2] / 100]
    )


def test_rows_at_one_bus_add_up_and_bad_profiles_are_refused(named):
    network, ones = named("ieee13"), np.ones((2, 3))
    twice = check_ac(network, np.array([11, 11]), 50 * ones, ones, confirm=False)
    once = check_ac(network, np.array([11]), 100 * ones[:1], 2 * ones[:1], confirm=False)
    assert twice.voltage_pu == pytest.approx(once.voltage_pu)
    for buses, kw, message in (
        ([1, 99], ones, "index 99"),
        ([1], ones, "row, slot"),
        ([1, 2], ones * np.nan, "missing"),
    ):
        with pytest.raises(InputError, match=message):
            check_ac(network, np.array(buses), kw, ones)
