"""How measured and synthetic load is spread over the buses."""

import numpy as np
import pytest

from gridchorus.errors import InputError
from gridchorus.scenario.generation.base_load import Sites, measured_load, synthetic_load
from gridchorus.scenario.generation.synthetic import SyntheticSeries
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.series import TimeSeries

HORIZON = Horizon.local("2025-07-16T12:00", "Australia/Sydney", 1)
SITES = Sites(
    ("646", "675", "farm"),
    bus=np.array([3, 5, 8]),
    aggregator=np.array([0, 1, -1]),
    peak_kw=np.array([10.0, 30.0, 0.0]),
    generation_kw=np.array([5.0, 0.0, 50.0]),
    kvar_per_kw=np.full(3, 0.5),
)


def loaded(columns, **more):
    columns = {name: np.array(values, float) for name, values in columns.items()}
    model = measured_load(TimeSeries(HORIZON.edges[:-1], HORIZON.edges[1:], columns), SITES, **more)
    return model.actual(HORIZON.edges)


def test_a_total_is_shared_by_size_and_export_has_no_reactive_power():
    load = loaded({"total": [40, -8]})
    assert load.power_kw.tolist() == [[10, -2], [30, -6], [0, 0]]
    assert load.reactive_kvar.tolist() == [[5, 0], [15, 0], [0, 0]]


def test_a_load_is_scaled_or_fitted_to_the_network():
    assert loaded({"total": [4, 2]}, scale=3).power_kw.sum(axis=0) == pytest.approx([12, 6])
    assert loaded({"total": [4, 2]}, fit=True).power_kw.sum(axis=0) == pytest.approx([40, 20])


@pytest.mark.parametrize("names", [("675", "646"), ("Bus 675 (kW)", "bus_646_kw"), ("5", "3")])
def test_columns_go_to_the_buses_that_they_name(names):
    assert loaded(dict(zip(names, ([1, 2], [3, 4]), strict=True))).power_kw.tolist() == [[3, 4], [1, 2], [0, 0]]


def test_other_columns_are_homes_dealt_by_size():
    assert loaded({f"home {i}": [1, 2] for i in range(8)}).power_kw.tolist() == [[2, 4], [6, 12], [0, 0]]


def test_a_mistyped_bus_is_not_taken_for_a_home():
    with pytest.raises(InputError, match="but not 657"):
        loaded({"646": [1, 1], "657": [1, 1]})


def test_synthetic_load_follows_each_site_s_load_and_generation():
    world = SyntheticSeries(*HORIZON.edges[[0, -1]], HORIZON.timezone)
    model = synthetic_load(world, SITES)
    expected = [10 * world.consumption(0) - 5 * world.pv(), 30 * world.consumption(1), -50 * world.pv()]
    assert model.actual(HORIZON.edges).power_kw == pytest.approx(np.array(expected)[:, :2])
    ones = np.ones((len(model.profiles.columns), 2))
    banded = model.base_load(ones, 0 * ones, 2 * ones)
    assert (banded.low_kw < banded.power_kw).all() and (banded.power_kw < banded.high_kw).all()
