"""Whether a played day kept the feeder within its limits, step by step."""

from dataclasses import dataclass

import numpy as np

from ...agents.terms.objectives import Objectives
from ...arrays import Bools, Floats
from ...network.ac_check import LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU
from ...network.balanced.power_flow import solve_power_flow
from ...network.feeder import Feeder
from ..control.replanning import by_aggregator, caps_kw
from ..grid.curtailment import excess, paths
from .run import Played

_CAP_TOLERANCE_KW = 1e-2


@dataclass(frozen=True)
class Limits:
    """The exact AC power flow of every step, against the feeder's limits and the aggregators' caps."""

    lowest_voltage_pu: Floats
    highest_voltage_pu: Floats
    highest_loading: Floats
    outside: Bools
    outside_without_evs: Bools
    outside_by_aggregator: Bools
    """[step, aggregator]: a limit is broken at its connection, or on the way from there to the substation."""


def check_limits(played: Played, feeder: Feeder, objectives: Objectives) -> Limits:
    scenario, per_slot = played.scenario, played.steps_per_slot
    load, nodes = scenario.load, feeder.nodes_of(scenario.aggregators.bus)
    base_kw, base_kvar = feeder.by_node(load.bus, load.power_kw), feeder.by_node(load.bus, load.reactive_kvar)
    floor, ceiling = np.array(caps_kw(scenario, objectives)) - by_aggregator(scenario, load.power_kw)
    tolerance = np.array([VOLTAGE_TOLERANCE_PU, VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE])[:, None]
    carries, parts = paths(feeder, nodes), []
    for slot, ev_kw in enumerate(played.steps.ev_kw.reshape(-1, per_slot, len(nodes))):
        ev_kw = np.vstack([ev_kw, np.zeros(len(nodes))])  # The last row is the base load alone.
        power = np.tile(base_kw[slot], (per_slot + 1, 1))
        np.add.at(power.T, nodes, ev_kw.T)
        flow = solve_power_flow(feeder, power, np.tile(base_kvar[slot], (per_slot + 1, 1)))
        broken = (excess(feeder, flow) > tolerance).any(axis=1)
        capped = np.maximum(ev_kw - ceiling[:, slot], floor[:, slot] - ev_kw) > _CAP_TOLERANCE_KW
        outside = np.asarray(np.hstack([broken, capped]).any(axis=-1))
        voltage = flow.voltage_pu[:-1, feeder.limited]
        extremes = voltage.min(axis=1), voltage.max(axis=1), flow.loading[:-1].max(axis=1)
        parts.append((*extremes, outside[:-1], np.full(per_slot, outside[-1]), (broken @ carries | capped)[:-1]))
    return Limits(*map(np.concatenate, zip(*parts, strict=True)))
