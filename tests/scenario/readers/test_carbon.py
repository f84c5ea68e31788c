"""Carbon intensity in a file of its own."""

import numpy as np
import pytest

import gridchorus as gc
from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.readers.prices import read_prices
from gridchorus.scenario.tables.options import TableOptions

DAY = {
    "horizon": {"start": "2025-07-01T00:00", "timezone": "UTC", "hours": 4, "step_minutes": 60},
    "forecast": "perfect",
    "fleet.size": 20,
}


@pytest.fixture
def table(tmp_path):
    def write(header, values, name="grid.csv"):
        path = tmp_path / name
        path.write_text("\n".join([f"time,{header}", *(f"2025-07-01T0{hour}:00Z,{values}" for hour in range(4))]))
        return str(path)

    return write


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Forecast carbon (gCO2/kWh),Actual carbon (gCO2/kWh),Index", "300,200,low"),
        ("CO2 intensity (kg/MWh),Renewable percentage", "200,45.5"),
        ("MOER,unit", "440.9245,lbs/MWh"),
        ("MOER (lbs/MWh)", "440.9245"),
        ("Intensity (g/kWh)", "200"),
    ],
)
def test_it_is_recognised(table, header, values):
    frame = inspect_table(table(header, values)).to_frame()
    assert list(frame) == ["time", "carbon_kg_per_kwh"] and frame.carbon_kg_per_kwh[0] == pytest.approx(0.2)


def test_the_column_and_the_unit_are_asked_for_together(table):
    path = table("carbon intensity direct,carbon intensity life cycle", "150,200")
    with pytest.raises(gc.DataError, match=r"prices\.columns\.carbon.*prices\.units\.carbon"):
        read_prices(path)
    options = TableOptions(columns={"carbon": "carbon intensity direct"}, units={"carbon": "g/kWh"})
    assert inspect_table(path, options).to_frame().carbon_kg_per_kwh[0] == pytest.approx(0.15)


def test_it_goes_with_any_prices(table):
    carbon = table("carbon (g/kWh)", "200")
    prices = table("North (EUR/MWh),South (EUR/MWh)", "50,70", "prices.csv")
    by_file = {"prices": "file", "prices.column": "South"}
    for keys, price in (
        (by_file | {"prices.path": [carbon, prices]}, 0.07),
        (by_file | {"prices.path": prices, "prices.carbon_path": carbon}, 0.07),
        ({"prices": "flat", "prices.carbon_path": carbon}, 0.25),
    ):
        read = gc.study(DAY | keys).scenario.prices
        assert pytest.approx(np.tile([price, 0.2], (4, 1))) == np.array([read.import_per_kwh, read.carbon_kg_per_kwh]).T
        assert read.currency == ("$" if price == 0.25 else "EUR")


def test_alone_it_is_no_price(table):
    with pytest.raises(gc.DataError, match=r"no price.*prices\.carbon_path"):
        gc.study(DAY, prices=table("carbon (g/kWh)", "200"))
