"""Small synthetic feeders, fleets and days for the tests of operation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gridchorus.network.feeder import Feeder
from gridchorus.operation.dispatch.state import PluggedInCars
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.scenario import Aggregators, BaseLoad, Prices, Scenario
from gridchorus.scenario.sessions import Sessions

START = np.datetime64("2024-05-15T18:00", "ns")


def at(hours):
    return START + (np.asarray(hours) * 3600).round().astype("m8[s]")


def sessions(arrival, departure, need_kwh, **changes):
    count = len(need_kwh)
    values = {
        "session_id": np.arange(count),
        "aggregator": 0,
        "group": "",
        "arrival": at(arrival),
        "departure": at(departure),
        "charge_kw": 7.0,
        "discharge_kw": 0.0,
        "charge_efficiency": 1.0,
        "discharge_efficiency": 1.0,
        "initial_kwh": 20.0,
        "target_kwh": 20.0 + np.asarray(need_kwh),
        "min_kwh": 10.0,
        "max_kwh": 60.0,
    }
    return Sessions(**{name: np.broadcast_to(value, count).copy() for name, value in (values | changes).items()})


def cars(departure, need_kwh, planned_kw=0.0, measured_kw=0.0, step_seconds=60, **changes):
    fleet = sessions(0, departure, need_kwh, **changes)
    zeros = np.zeros(len(fleet))
    return PluggedInCars(
        time=START,
        step_seconds=step_seconds,
        sessions=fleet,
        stored_kwh=fleet.initial_kwh.copy(),
        measured_kw=zeros + measured_kw,
        planned_kw=zeros + planned_kw,
    )


def sometimes(rng, values, chance):
    """Keep each value with a chance, and make the others zero."""
    return np.where(rng.random(len(values)) < chance, values, 0.0)


def random_cars(rng, count, aggregators=3):
    discharge = rng.choice([0.0, 7.0], count)
    return cars(
        rng.uniform(0.01, 12, count),
        sometimes(rng, rng.uniform(0, 30, count), 0.9),
        planned_kw=sometimes(rng, rng.uniform(-discharge, 7), 0.6),
        measured_kw=sometimes(rng, rng.uniform(0, 7, count), 0.5),
        aggregator=rng.integers(aggregators, size=count),
        discharge_kw=discharge,
        charge_efficiency=0.92,
        discharge_efficiency=0.9,
    )


def feeder(parent=(-1, 0, 1), resistance=(0, 2e-4, 2e-4), rating=np.inf):
    """Bus numbers are node numbers. 100 kW over 1e-4 of resistance lose about 0.01 pu."""
    count = len(parent)
    zeros = np.zeros(count)
    rating = np.zeros(count) + rating
    return Feeder(
        parent=np.array(parent),
        resistance=np.array(resistance, dtype=float),
        reactance=np.array(resistance) / 2,
        gain=np.ones(count),
        node_shunt_kva=zeros + 0j,
        upper_shunt_kva=zeros + 0j,
        lower_shunt_kva=zeros + 0j,
        upper_rating_kva=rating,
        lower_rating_kva=rating,
        transformer_kva=zeros,
        limited=np.array(parent) >= 0,
        vmin=0.97,
        vmax=1.03,
        node_name=tuple(f"bus {node}" for node in range(count)),
        branch_name=tuple(f"line {node}" for node in range(count)),
        bus=np.arange(count),
        bus_node=np.arange(count),
    )


def evening(seed, count=24, hours=12):
    """Two aggregators on `feeder()`. Charging on arrival breaks its voltage limit, and so would the cheapest hours."""
    rng = np.random.default_rng(seed)
    horizon = Horizon(pd.Timestamp(START, tz="UTC"), hours * 2, 30, "UTC")
    clock = np.arange(horizon.slots) / 2
    power = np.outer([1, 1], 18 + 14 * np.exp(-((clock - 1.5) ** 2) / 6)) + rng.normal(0, 1.0, (2, horizon.slots))
    price = 0.1 + 0.2 * np.exp(-((clock - 1) ** 2) / 10) + 0.002 * clock
    fleet = sessions(
        rng.uniform(0, 3, count),
        rng.uniform(hours - 3, hours - 1, count),
        rng.uniform(5, 16, count),
        aggregator=np.arange(count) % 2,
        charge_efficiency=0.92,
    )
    buses = np.array([1, 2])
    return Scenario(
        horizon=horizon,
        aggregators=Aggregators(("near", "far"), buses, np.array([35.0, 35.0])),
        sessions=fleet,
        load=BaseLoad(buses, np.arange(2), power, 0.2 * power),
        prices=Prices(price, 0.5 * price),
    )


def later(state, seconds, power_kw):
    """The same cars after they have drawn `power_kw` for a while."""
    return replace(
        state,
        time=state.time + np.timedelta64(seconds, "s"),
        stored_kwh=state.stored_kwh + power_kw * seconds / 3600,
        measured_kw=power_kw,
    )
