"""Small problems, and checks of a schedule that share no code with the agents."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from gridchorus.agents.objectives.selection import Objectives
from gridchorus.app.config.settings import Settings
from gridchorus.app.study.study import build_study
from gridchorus.network.balanced.power_flow import solve_power_flow
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.sessions import Sessions


@cache
def _problem(keys):
    return build_study(Settings().replace({"forecast": "perfect", "horizon.edges": "cut", **dict(keys)})).problem


def study_problem(**keys):
    """The default day with one stay a car, under other config keys, with `__` for a dot."""
    return replace(_problem(tuple((key.replace("__", "."), value) for key, value in keys.items())))


def small_problem(vmin=0.978, **layers):
    """30 cars on a tenth of the default feeder, in hourly slots. The lowest voltage binds under most objectives."""
    problem = study_problem(scale=0.1, horizon__step_minutes=60)
    return replace(problem, feeder=replace(problem.feeder, vmin=vmin), objectives=Objectives(**layers))


def with_scenario(problem, **parts):
    return replace(problem, scenario=replace(problem.scenario, **parts))


def horizon_of(slots, step_minutes=60):
    return Horizon(pd.Timestamp("2024-03-04", tz="UTC"), slots, step_minutes, "UTC")


def sessions_of(horizon, arrival_h, departure_h, **columns):
    """Lossless 4 kW cars with V2G that go from 10 to 14 kWh, unless `columns` say otherwise."""
    count = len(arrival_h)
    plain = dict(charge_kw=4, discharge_kw=4, charge_efficiency=1, discharge_efficiency=1)
    plain |= dict(initial_kwh=10, target_kwh=14, min_kwh=0, max_kwh=40)
    numbers = {name: np.broadcast_to(value, count).astype(float) for name, value in (plain | columns).items()}
    times = (horizon.edges[0] + (np.array(hours) * 3600).round().astype("m8[s]") for hours in (arrival_h, departure_h))
    return Sessions(np.arange(count), np.zeros(count, dtype=np.int64), np.full(count, "all"), *times, **numbers)


def ac_flow(problem, solution):
    data, buses = problem.grid.data, problem.scenario.aggregators.bus
    # What a site cannot move is both in the DSO's base load and in `other_kw`.
    flexible = problem.feeder.by_node(buses, solution.ev_kw + solution.other_kw - sum(problem.fixed_kw.values()))
    return solve_power_flow(problem.feeder, data.base_kw + flexible, data.base_kvar)


def lowest_voltage(problem, solution):
    return ac_flow(problem, solution).voltage_pu[:, problem.feeder.limited].min()


def assert_batteries_hold(problem, solution):
    """Replay each battery from its net power."""
    cars, horizon, schedule = problem.scenario.sessions, problem.scenario.horizon, solution.schedule
    total, hour = np.zeros(solution.ev_kw.shape), np.timedelta64(1, "h")
    for i in range(len(cars)):
        power = schedule.power_kw[schedule.offset[i] : schedule.offset[i + 1]]
        slots = schedule.first_slot[i] + np.arange(len(power))
        until, since = (
            np.minimum(horizon.edges[slots + 1], cars.departure[i]),
            np.maximum(horizon.edges[slots], cars.arrival[i]),
        )
        hours = (until - since) / hour
        energy = power * horizon.step_hours
        assert (energy <= cars.charge_kw[i] * hours + 1e-6).all()
        assert (-energy <= cars.discharge_kw[i] * hours + 1e-6).all()
        gain = np.where(energy > 0, energy * cars.charge_efficiency[i], energy / cars.discharge_efficiency[i])
        stored = cars.initial_kwh[i] + gain.cumsum()
        assert stored.min() >= min(cars.min_kwh[i], cars.initial_kwh[i]) - 1e-4
        assert stored.max() <= max(cars.max_kwh[i], cars.initial_kwh[i]) + 1e-4
        reach = cars.initial_kwh[i] + cars.charge_kw[i] * cars.charge_efficiency[i] * hours.sum()
        assert stored[-1] >= min(cars.target_kwh[i], reach) - 1e-4
        assert abs(schedule.shortfall_kwh[i] - max(cars.target_kwh[i] - stored[-1], 0)) < 1e-4
        total[cars.aggregator[i], slots] += power
    np.testing.assert_allclose(solution.ev_kw, total, atol=1e-6)
