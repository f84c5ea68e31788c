"""Which column of a weather file is read, and in which unit."""

import pytest

from gridchorus.errors import DataError
from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.readers.weather import read_weather
from gridchorus.scenario.tables.options import TableOptions


@pytest.fixture
def station(tmp_path):
    def write(header, values, above=""):
        path = tmp_path / "station.csv"
        rows = [f"2025-07-01T{hour:02}:00Z;{values}" for hour in range(12)]
        path.write_text("\n".join([*above.splitlines(), f"time;{header}", *rows]), "utf-8")
        return path

    return write


@pytest.mark.parametrize(
    ("header", "values", "above", "role", "right"),
    [
        ("Indoor temperature (°C);Outdoor temperature (°C)", "21;5", "", "temperature_c", 5),
        ("temperature_80m (°C);temperature_2m (°C)", "2;5", "", "temperature_c", 5),
        ("Temperatur (5cm);Temperatur (2m)", "1;5", "", "temperature_c", 5),
        ("tempmax;air temperature 2 m above ground", "9;5", "", "temperature_c", 5),
        ("temp_c;temp_f", "5;41", "", "temperature_c", 5),
        ("Temperature (0.1 °C)", "50", "", "temperature_c", 5),
        ("T", "50", "# T : Temperature (in 0.1 degrees Celsius)", "temperature_c", 5),
        ("Temperature;Dew point", "68;41", "", "dew_point_c", 5),
        ("Maximalwind;Windgeschwindigkeit", "40;18", "Einheit;km/h;km/h", "wind_m_per_s", 5),
        ("wind_speed_100m (m/s);wind_speed_10m (m/s);wind_u", "9;5;1", "", "wind_m_per_s", 5),
        ("Wind (°);Wind (m/s)", "90;5", "", "wind_m_per_s", 5),
        ("Temperature (°F);Wind speed", "41;10", "", "wind_m_per_s", 4.4704),
        ("Temperature (°F);VisibilityMPH", "41;10", "", "visibility_km", 16.09344),
        ("terrestrial_radiation (W/m²);shortwave_radiation (W/m²)", "900;500", "", "irradiance_w_per_m2", 500),
        ("global_tilted_irradiance (W/m²);GHI (W/m²);DNI (W/m²)", "700;500;800", "", "irradiance_w_per_m2", 500),
    ],
)
def test_the_plain_reading_is_taken_in_its_own_unit(station, header, values, above, role, right):
    inspection = inspect_table(station(header, values, above))
    assert inspection.kind == "weather" and inspection.content.columns[role][0] == pytest.approx(right)


def test_all_doubts_are_asked_at_once_and_the_keys_mend_them(station):
    path = station("Temperature harbour (°C);Temperature hill (°C);Wind speed", "15;5;18")
    with pytest.raises(DataError, match=r"weather\.columns\.temperature_c.*weather\.units\.wind_m_per_s"):
        read_weather(path)
    options = TableOptions(columns={"temperature_c": "Temperature hill"}, units={"wind_m_per_s": "km/h"})
    columns = read_weather(path, options).columns
    assert (columns["temperature_c"][0], columns["wind_m_per_s"][0]) == pytest.approx((5, 5))
    assert read_weather(path, TableOptions(reader_version=1)).columns["temperature_c"][0] == 15


@pytest.mark.parametrize(("value", "unit"), [("41", "F"), ("150", "0.1 C")])
def test_a_temperature_in_doubt_is_refused(station, value, unit):
    path = station("Temperature", value)
    with pytest.raises(DataError, match=rf"weather\.units\.temperature_c to .*{unit}"):
        read_weather(path)
    celsius = read_weather(path, TableOptions(units={"temperature_c": unit})).columns["temperature_c"][0]
    assert celsius == pytest.approx({"F": 5, "0.1 C": 15}[unit])
