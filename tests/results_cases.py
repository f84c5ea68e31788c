"""Synthetic days and hand-made schedules, so that results are tested apart from the algorithms."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from gridchorus.coordination.model.solution import Iteration, Schedule, Solution
from gridchorus.network.cases.build import load_network
from gridchorus.network.cases.settings import NetworkSettings
from gridchorus.results.result import Result
from gridchorus.scenario.horizon import Horizon
from gridchorus.scenario.scenario import Aggregators, BaseLoad, Prices, Scenario
from gridchorus.scenario.sessions import Sessions

HOUR = np.timedelta64(3600_000_000_000, "ns")


@cache
def ieee13(vmin=0.97, scale=1.0):
    return load_network(NetworkSettings(vmin=vmin), scale)


def day(network, cars=300, seed=0, start="2024-06-12T12:00", slots=48, step=30, v2g=False, level=0.55):
    """Cars come in the evening and leave in the morning, at odd seconds."""
    rng = np.random.default_rng(seed)
    points = network.loads
    zone = "Europe/Berlin"
    horizon = Horizon(pd.Timestamp(start, tz=zone).tz_convert("UTC"), slots, step, zone)
    at = network.aggregated
    hours = slots * step / 60
    phase = (np.arange(slots) + 0.5) * step / 60 % 24
    shape = 0.45 + 0.55 * np.exp(-(((phase - 7) / 2.5) ** 2)) + 0.2 * np.exp(-(((phase - 19.5) / 1.5) ** 2))
    power = level * points.peak_kw[:, None] * shape
    served = np.full(len(points.bus), -1)
    served[at] = np.arange(len(at))
    initial = rng.uniform(15, 30, cars)
    sessions = Sessions(
        session_id=np.arange(cars),
        aggregator=rng.choice(len(at), cars, p=points.peak_kw[at] / points.peak_kw[at].sum()),
        group=np.full(cars, "home"),
        arrival=horizon.edges[0] + HOUR * hours * rng.uniform(0.18, 0.36, cars),
        departure=horizon.edges[0] + HOUR * hours * rng.uniform(0.72, 0.9, cars),
        charge_kw=rng.choice([7.0, 11.0], cars, p=[0.8, 0.2]),
        discharge_kw=np.full(cars, 5.0 * v2g),
        charge_efficiency=np.full(cars, 0.92),
        discharge_efficiency=np.full(cars, 0.9),
        initial_kwh=initial,
        target_kwh=initial + rng.uniform(2, 18, cars),
        min_kwh=np.full(cars, 8.0),
        max_kwh=np.full(cars, 60.0),
    )
    price = 0.1 + 0.25 * shape
    return Scenario(
        horizon=horizon,
        aggregators=Aggregators(tuple(points.name[i] for i in at), points.bus[at], points.peak_kw[at]),
        sessions=sessions,
        load=BaseLoad(points.bus, served, power, power * points.kvar_per_kw[:, None]),
        prices=Prices(price, price - 0.05),
    )


def shares(scenario):
    """[session, slot]: the part of each slot for which the car is plugged in."""
    cars = scenario.sessions
    edges = scenario.horizon.edges
    plugged = np.minimum(cars.departure[:, None], edges[1:]) - np.maximum(cars.arrival[:, None], edges[:-1])
    return np.maximum(plugged / (edges[1] - edges[0]), 0)


def needed_kw(scenario):
    """The sum over slots of the power that reaches each target."""
    cars = scenario.sessions
    return (cars.target_kwh - cars.initial_kwh) / cars.charge_efficiency / scenario.horizon.step_hours


def at_once(scenario):
    most = shares(scenario) * scenario.sessions.charge_kw[:, None]
    return solution_of(
        scenario, np.diff(np.minimum(most.cumsum(1), needed_kw(scenario)[:, None]), prepend=0), "baseline"
    )


def evenly(scenario, status="optimal", cap_kw=None, **changes):
    """Constant power. A V2G car first gives 2 kW in its second and third slots, and charges after them."""
    cars = scenario.sessions
    share = shares(scenario)
    order = (share > 0).cumsum(1)
    gives = cars.discharge_kw[:, None] > 0
    given = np.where(gives & (order >= 2) & (order <= 3), 2.0 * share, 0)
    share = np.where(gives & (order <= 3), 0, share)
    needed = needed_kw(scenario) + given.sum(1) / cars.discharge_efficiency / cars.charge_efficiency
    power = np.minimum(needed / share.sum(1), cars.charge_kw)[:, None] * share - given
    history = tuple(iteration_of(k, len(cars)) for k in range(1, 13))
    dual = np.outer(np.linspace(0.5, 1, len(scenario.aggregators)), scenario.prices.import_per_kwh - 0.2)
    extras = {"coordination_per_kwh": dual, "network_per_kwh": dual / 3, "penalty": 2.0, "lower_bound": 100 - 0.6**12}
    if cap_kw is not None:
        extras["import_cap_kw"] = np.repeat(np.asarray(cap_kw, dtype=float)[:, None], scenario.horizon.slots, axis=1)
    return replace(solution_of(scenario, power, status), history=history, **extras | changes)


def iteration_of(k, cars):
    """Return row `k` of a made-up history, whose residuals halve in each iteration."""
    return Iteration(
        iteration=k,
        objective=100 + 0.5**k,
        ev_objective=60.0,
        aggregator_objective=30.0,
        dso_objective=10.0,
        primal_residual=0.5**k,
        dual_residual=2 * 0.5**k,
        ev_primal_residual=0.5**k,
        ev_dual_residual=2 * 0.5**k,
        dso_primal_residual=0.5 * 0.5**k,
        dso_dual_residual=0.5**k,
        ev_penalty=2.0,
        dso_penalty=0.1,
        worst_violation=max(0.01 - k / 500, 0),
        lower_bound=100 - 0.6**k if k % 3 == 0 else np.nan,
        ev_solves=k * cars,
        messages=12 * k,
        bytes=4000 * k,
        seconds=k / 100,
    )


def solution_of(scenario, power, status):
    cars = scenario.sessions
    horizon = scenario.horizon
    plugged = shares(scenario) > 0
    offset = np.concatenate([[0], plugged.sum(1).cumsum()])
    ev_kw = np.zeros((len(scenario.aggregators), horizon.slots))
    np.add.at(ev_kw, cars.aggregator, power)
    return Solution(
        status=status,
        start=horizon.edges[0],
        step_minutes=horizon.step_minutes,
        aggregators=scenario.aggregators.name,
        schedule=Schedule(
            session_id=cars.session_id,
            first_slot=plugged.argmax(1),
            offset=offset,
            power_kw=power[plugged],
            shortfall_kwh=np.zeros(len(cars)),
        ),
        ev_kw=ev_kw,
        other_kw=np.zeros_like(ev_kw),
        objective=100 + 0.5**12,
        layer_objectives={"ev": 60.0, "aggregator": 30.0, "dso": 10.0},
        solve_seconds=0.12,
    )


def with_sessions(scenario, **changes):
    return replace(scenario, sessions=replace(scenario.sessions, **changes))


def result_of(scenario, network=None, **options):
    return Result.of(scenario, network or ieee13(), evenly(scenario), at_once(scenario), **options)


@cache
def plain_result():
    return result_of(day(ieee13()), algorithm="single_loop", model="lossy", config={"seed": 0, "fleet": {"size": 300}})
