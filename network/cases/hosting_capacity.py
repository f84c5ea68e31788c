"""Sizes the default fleet of a network by how many EVs it can charge overnight."""

import numpy as np

from ...arrays import Floats, Ints
from ..feeder import Feeder
from ..network import LoadPoints

_NIGHT_LOAD_SHARE = 0.45
_NIGHT_KW_PER_EV = 1.3
"""A fleet's default size leaves room for this charging power a car, on top of that share of the nominal load."""

_FLEET_SHARES = np.linspace(0.02, 1, 50)
"""The fleet sizes that are tried, as shares of the largest."""


def hosting_capacity(feeder: Feeder, loads: LoadPoints, aggregated: Ints, most_evs_per_home: float) -> float:
    """Return how many EVs can charge overnight within the limits, at the load points `aggregated`.

    That is at most `most_evs_per_home` for each of their homes. If no size fits, it is the smallest that is tried.
    """
    # Settings are imported at every start, and should not bring numba with them.
    from ..balanced.power_flow import solve_power_flow

    homes = _homes_with_aggregator(loads, aggregated)
    evs_per_home = most_evs_per_home * _FLEET_SHARES
    # Each fleet size takes one slot of a single power flow.
    base_kw = np.outer(_NIGHT_LOAD_SHARE * loads.peak_kw, np.ones(len(evs_per_home)))
    charging_kw = _NIGHT_KW_PER_EV * np.outer(homes, evs_per_home)
    flow = solve_power_flow(
        feeder,
        feeder.by_node(loads.bus, base_kw + charging_kw),
        feeder.by_node(loads.bus, np.outer(loads.kvar_at(_NIGHT_LOAD_SHARE), np.ones(len(evs_per_home)))),
    )
    voltage_holds = (flow.voltage_pu[:, feeder.limited] >= feeder.vmin).all(axis=1)
    ratings_hold = (flow.loading <= 1).all(axis=1)
    fits = flow.solved & voltage_holds & ratings_hold
    return homes.sum() * evs_per_home[fits].max(initial=evs_per_home[0])


def _homes_with_aggregator(loads: LoadPoints, aggregated: Ints) -> Floats:
    """Return the homes that may get EVs, at each load point.

    An aggregator without load counts as an average one, and there are at least as many homes as aggregators.
    """
    own_homes = loads.homes[aggregated]
    has_load = own_homes > 0
    average_homes = own_homes[has_load].mean() if has_load.any() else 1.0
    homes = np.zeros(len(loads.bus))
    homes[aggregated] = np.where(has_load, own_homes, average_homes)
    return homes * max(1, len(aggregated) / homes.sum())
