"""Random fleets of batteries, and one step of their solvers."""

from typing import NamedTuple

import numpy as np
from cases import horizon_of, sessions_of

from gridchorus.agents.devices.batteries import batteries_of
from gridchorus.agents.devices.solver import StepTotals
from gridchorus.agents.devices.units import DeviceData
from gridchorus.agents.messages import EVSignal, StepParameters
from gridchorus.scenario.scenario import Prices


class Stepped(NamedTuple):
    """The totals of a step, and its [point, case, slot] sums."""

    totals: StepTotals
    power_kw: np.ndarray
    state_kw: np.ndarray


def awkward_fleet(random, most_kw=11, cars=12, cases=1):
    """Return 12 kWh batteries with part slots, one-slot stays, starts out of bounds and targets out of reach."""
    horizon = horizon_of(int(random.integers(1, 16)), int(random.choice([10, 15, 60])))
    hours = horizon.slots * horizon.step_hours
    arrival = np.where(random.random(cars) < 0.7, random.uniform(0, 0.6 * hours, cars), 0.0)
    sessions = sessions_of(
        horizon,
        arrival,
        np.minimum(arrival + random.uniform(0.02, 1.5 * hours, cars), hours),
        charge_kw=random.uniform(2, most_kw, cars),
        discharge_kw=np.where(random.random(cars) < 0.7, random.uniform(1, most_kw, cars), 0.0),
        charge_efficiency=random.uniform(0.8, 1, cars),
        discharge_efficiency=random.uniform(0.8, 1, cars),
        initial_kwh=random.uniform(1, 14, cars),
        target_kwh=random.uniform(4, 13, cars),
        min_kwh=3,
        max_kwh=12,
    )
    bought = random.normal(0.1, 0.15, horizon.slots)
    prices = Prices(bought, bought - random.choice([0, 0.05]))
    return DeviceData(horizon=horizon, prices=prices, units=batteries_of(sessions, horizon), cases=cases)


def random_profile(random, data):
    """Return a [point, case, slot] price or shift for a fleet at one point."""
    return random.normal(0, 0.3, (1, data.cases, data.horizon.slots))


def take_step(solver, shift, price, penalty, relaxation=1.7):
    """Step a solver once, from sums of zero."""
    signal = EVSignal(shift=shift, price_per_kwh=price, marginal_per_kwh=price)
    parameters = StepParameters(ev_penalty=penalty, dso_penalty=penalty, relaxation=relaxation, margin=0.0)
    power_kw = np.zeros(price.shape)
    state_kw = np.zeros(price.shape)
    totals = solver.step(signal, parameters, power_kw, state_kw)
    return Stepped(totals=totals, power_kw=power_kw, state_kw=state_kw)
