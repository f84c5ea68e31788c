"""The synthetic series: repeatable over any span, and like measurements from Sydney."""

import numpy as np
import pandas as pd
import pytest

from gridchorus.scenario.generation.noise import smooth_noise
from gridchorus.scenario.generation.synthetic import SyntheticSeries
from gridchorus.scenario.horizon import Horizon

SYDNEY = "Australia/Sydney"


def world(start="2010-06-30T14:00", end="2013-06-30T13:30", zone=SYDNEY, seed=0):
    return SyntheticSeries(np.datetime64(start), np.datetime64(end), zone, seed)


def table(world):
    frame = world.weather().to_frame().join(world.prices().to_frame())
    return frame.assign(consumption=world.consumption(), pv=world.pv()).tz_convert(world.timezone)


def test_noise_is_standard_normal_and_streams_are_independent():
    hours = np.arange(200_000) * 0.37
    one = smooth_noise(hours, 2, 0, "a")
    other = smooth_noise(hours, 2, 0, "b")
    assert abs(one.mean()) < 0.02 and abs(one.std() - 1) < 0.02
    assert abs(np.corrcoef(one, other)[0, 1]) < 0.02


def test_an_instant_has_one_value_whatever_the_span():
    short = table(world("2025-04-05T03:10", "2025-04-07"))
    long = table(world("2025-01-01", "2025-06-01"))
    pd.testing.assert_frame_equal(short, long.loc[short.index], check_freq=False)
    assert not np.allclose(short.consumption, table(world("2025-04-05T03:10", "2025-04-07", seed=1)).consumption)


def test_the_step_does_not_change_the_cost_of_a_day():
    prices = world("2025-07-15", "2025-07-18").prices()
    means = [prices.on(Horizon.local("2025-07-16T12:00", SYDNEY, 24, step))["price_per_kwh"].mean() for step in (5, 60)]
    assert means[0] == pytest.approx(means[1])


@pytest.mark.parametrize(("zone", "winter"), [(SYDNEY, 7), ("America/Santiago", 7), ("Europe/Oslo", 1), ("UTC", 1)])
def test_seasons_and_the_sun_follow_the_zone(zone, winter):
    frame = table(world("2024-01-01", "2025-01-01", zone))
    assert (frame.temperature_c.groupby(frame.index.month).mean().idxmin() - winter) % 12 in (11, 0, 1)
    assert frame.pv.groupby(frame.index.hour).mean().idxmax() in (11, 12, 13)
    assert frame.pv.between_time("22:00", "03:00").max() == 0
    assert frame.consumption.between(0.1, 0.8).all()


@pytest.fixture(scope="module")
def measured(data):
    load = pd.read_csv(data / "load/ausgrid_totals_aest_30min.csv", index_col=0, parse_dates=True)
    weather = pd.read_csv(data / "weather/sydney_airport_bom_30min.csv")
    prices = pd.concat(map(pd.read_csv, sorted((data / "prices/aemo").glob("*.csv"))))
    columns = {
        "consumption": load.consumption_300_kW / (300 * 2.5),
        "pv": load.pv_300_kW / (300 * 1.25),
        "temperature_c": weather.air_temperature_in_degrees_c.to_numpy(),
        "humidity_percent": weather.relative_humidity_in_percentage.to_numpy(),
        # The generator has no scarcity spikes.
        "price_per_kwh": prices.RRP.clip(0, 150).to_numpy() / 1000,
    }
    return pd.DataFrame(columns).tz_localize("Etc/GMT-10").tz_convert(SYDNEY)


@pytest.fixture(scope="module")
def samples():
    """Several seeds, since three years hold few of the price's slow swings."""
    return [table(world(seed=seed)) for seed in range(5)]


@pytest.mark.parametrize(
    ("column", "likeness"),
    [("consumption", 0.95), ("pv", 0.98), ("temperature_c", 0.95), ("humidity_percent", 0.8), ("price_per_kwh", 0.8)],
)
def test_levels_and_shapes_resemble_sydney(measured, samples, column, likeness):
    made = samples[0][column]
    real = measured[column]
    assert np.mean([sample[column].mean() for sample in samples]) == pytest.approx(real.mean(), rel=0.1)
    assert np.mean([sample[column].std() for sample in samples]) == pytest.approx(real.std(), rel=0.25)
    if column == "price_per_kwh":
        # The level of prices drifts over months by chance, so only the shape of a day can be alike.
        made = made / made.groupby(made.index.date).transform("mean")
        real = real / real.groupby(real.index.date).transform("mean")
    by_season_and_hour = [one.groupby([one.index.month % 12 // 3, one.index.hour]).mean() for one in (made, real)]
    assert np.corrcoef(*by_season_and_hour)[0, 1] > likeness
