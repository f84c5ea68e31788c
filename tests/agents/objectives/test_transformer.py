import numpy as np
import pytest
from flexibility_cases import SMALL, by_hand, powers
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import gridchorus as gc
from gridchorus.agents.objectives.transformer import ageing_factor


def pole_top(**keys):
    return gc.TransformerAgeing(**{"substation_kva": 25.0, "transformers": (), "ambient_c": 30.0} | keys)


@pytest.mark.parametrize(("loading", "minutes", "damage"), [(0.9, 23.62, 0.0091), (1.0, 77.19, 0.0297)])
def test_sarkers_worked_example(loading, minutes, damage):
    term = gc.TransformerAgeing(hot_spot_rise_c=80.0)
    hot_spot = term.hot_spot_c(np.array([[loading]]), np.array([24.0]), 15, start_c=(25, 20))
    lost = 15 * ageing_factor(hot_spot).item()
    assert round(lost, 2) == minutes
    assert round(lost / 60 / term.life_hours * 25 * term.price_per_kva, 4) == damage
    if loading == 0.9:
        assert (round(hot_spot.item(), 2), round(lost / 15, 3)) == (114.49, 1.575)


def test_a_repeating_day_is_where_the_recursion_settles():
    term, loading = gc.TransformerAgeing(), np.random.default_rng(0).uniform(0, 1.5, (6, 2))
    settled = term.hot_spot_c(np.tile(loading, (30, 1)), np.full(180, 20.0), 30, start_c=(0, 0))[-6:]
    assert_allclose(term.hot_spot_c(loading, np.full(6, 20.0), 30), settled)


def test_the_rated_load_in_air_of_30_degrees_ages_a_transformer_at_its_rated_pace():
    # The car fills the second hour up to 25 kW: 30 + 56 + 24 = 110 °C.
    result = by_hand([0.1, 0.1], base_kw=[25, 21], dso=pole_top(), coordination="central")
    assert_allclose(powers(result), [0, 4], atol=0.05)
    (unit,) = result.tables["transformers"].itertuples()
    assert_allclose([unit.hottest_spot_c, unit.loss_of_life_hours, unit.life_years], [110, 2, 20.55], rtol=2e-3)
    assert unit.ageing_cost == pytest.approx(4152.5 * 2 / 180_000, rel=2e-3)
    assert result.summary["layer_objectives"]["dso"] == pytest.approx(unit.ageing_cost, rel=0.01)


def test_the_cap_holds_back_a_cheap_hour():
    def steady_c(kw):
        return 30 + 56 * ((6 * (kw / 25) ** 2 + 1) / 7) ** 0.9 + 24 * (kw / 25) ** 1.6

    term = pole_top(weight=0.0, cap_c=120.0, oil_minutes=1.0, winding_minutes=1.0)
    result = by_hand([0.1, 0.3], base_kw=[24, 10], dso=term, coordination="central")
    first = brentq(lambda kw: steady_c(kw) - 120, 24, 28) - 24
    assert_allclose(powers(result), [first, 4 - first], atol=0.01)
    assert result.status == "optimal"
    assert result.metrics["hottest_spot_c"] == pytest.approx(120, abs=1e-4)
    assert result.comparison["uncoordinated"]["hottest_spot_c"] > 121


@pytest.mark.parametrize("coordination", [gc.SingleLoop(max_iterations=50), "central"], ids=["loop", "central"])
def test_a_cap_that_cannot_be_met_is_broken_as_little_as_possible(coordination):
    result = by_hand([0.1, 0.3], base_kw=25, dso=pole_top(cap_c=105.0), coordination=coordination)
    (row,) = result.violations.itertuples()
    assert (result.status, row.kind, row.base_alone) == ("infeasible", "hot_spot", True)
    assert "cap_c" in result.reason
    assert_allclose(powers(result), 2, atol=0.1)


def test_a_networks_own_transformers_are_found_by_name():
    keys = {"network": "cigre_lv", "fleet.size": 10, "horizon.step_minutes": 120, "forecast": "perfect"}
    units = gc.plan(keys, dso="transformer_ageing", coordination="uncoordinated").tables["transformers"]
    assert sorted(units["rating_kva"]) == [150, 300, 500]
    name = units["transformer"][0]
    one = gc.plan(keys, dso=gc.TransformerAgeing(transformers=(name,)), coordination="uncoordinated")
    assert one.tables["transformers"]["transformer"].tolist() == [name]
    with pytest.raises(gc.InputError, match="the network has no 'pole 7'"):
        gc.plan(keys, dso=gc.TransformerAgeing(transformers=("pole 7",)))


def test_the_study_shows_who_gains_at_each_rating():
    table = gc.transformer_study([10, 60], SMALL | {"scale": 0.02, "horizon.step_minutes": 120}, coordination="central")
    small, large = table.loc[10.0], table.loc[60.0]
    assert set(table["status"]) == {"optimal"}
    assert small.selfish_life_years < small.coordinated_life_years
    assert small.dso_gain > -small.owners_gain > 0
    assert small.net_gain == pytest.approx(small.dso_gain + small.owners_gain)
    assert large.dso_gain == 0
    # 5% of its price, now and every 20.55 years.
    assert large.coordinated_transformer_cost == pytest.approx(0.05 * 60 * 166.1 / (1 - 1.05**-20.548), rel=1e-4)
    with pytest.raises(gc.InputError, match="at least one rating"):
        gc.transformer_study([], SMALL)
