"""Whether a played day kept the feeder within its limits, step by step."""

from dataclasses import dataclass, fields

import numpy as np

from ...arrays import Bools, Floats
from ...network.balanced.power_flow import solve_power_flow
from ...network.feeder import Feeder
from ...network.limits import beyond_tolerance
from ..control.base_load import base_by_aggregator
from ..control.caps import LoadCaps
from ..grid.curtailment import excess, paths
from .run import Played

_CAP_TOLERANCE_KW = 1e-2


@dataclass(frozen=True)
class LimitCheck:
    """The exact AC power flow of every step, against the feeder's limits and the aggregators' caps.

    Attributes:
        lowest_voltage_pu: By step, among the nodes to which the voltage limits apply.
        highest_voltage_pu: Likewise.
        highest_loading: By step, as a share of the rating.
        outside: Whether any limit or cap is broken in a step.
        outside_without_evs: Whether one would be broken by the base load alone.
        outside_by_aggregator: As [step, aggregator], whether one is broken at the aggregator's connection, or on the
            way from there to the substation.
    """

    lowest_voltage_pu: Floats
    highest_voltage_pu: Floats
    highest_loading: Floats
    outside: Bools
    outside_without_evs: Bools
    outside_by_aggregator: Bools


def check_limits(played: Played, feeder: Feeder, caps: LoadCaps) -> LimitCheck:
    """Solve the power flow of every step, a slot at a time, and hold it against the limits and that slot's caps."""
    scenario = played.scenario
    load = scenario.load
    steps_per_slot = played.steps_per_slot
    nodes = feeder.nodes_of(scenario.aggregators.bus)
    on_path = paths(feeder, nodes)
    node_base_kw = feeder.by_node(load.bus, load.power_kw)
    node_base_kvar = feeder.by_node(load.bus, load.reactive_kvar)
    own_base_kw = base_by_aggregator(scenario, load.power_kw)
    floor_kw = caps.lowest_kw - own_base_kw
    ceiling_kw = caps.highest_kw - own_base_kw
    # A slot's power flows are those of its steps, and then one of the base load alone.
    steps = slice(steps_per_slot)
    without_evs = steps_per_slot

    checks = []
    for slot, step_ev_kw in enumerate(played.steps.ev_kw.reshape(-1, steps_per_slot, len(nodes))):
        ev_kw = np.vstack([step_ev_kw, np.zeros(len(nodes))])
        load_kw = np.tile(node_base_kw[slot], (len(ev_kw), 1))
        np.add.at(load_kw.T, nodes, ev_kw.T)
        flow = solve_power_flow(feeder, load_kw, np.tile(node_base_kvar[slot], (len(ev_kw), 1)))
        broken_at_node = np.asarray(beyond_tolerance(excess(feeder, flow)).any(axis=1))
        beyond_cap = np.maximum(ev_kw - ceiling_kw[:, slot], floor_kw[:, slot] - ev_kw) > _CAP_TOLERANCE_KW
        outside = np.asarray(broken_at_node.any(axis=1) | beyond_cap.any(axis=1))
        voltage_pu = flow.voltage_pu[steps, feeder.watched]
        checks.append(
            LimitCheck(
                lowest_voltage_pu=voltage_pu.min(axis=1),
                highest_voltage_pu=voltage_pu.max(axis=1),
                highest_loading=flow.loading[steps].max(axis=1),
                outside=outside[steps],
                outside_without_evs=np.full(steps_per_slot, outside[without_evs]),
                outside_by_aggregator=((broken_at_node @ on_path) | beyond_cap)[steps],
            )
        )
    names = [field.name for field in fields(LimitCheck)]
    return LimitCheck(**{name: np.concatenate([getattr(check, name) for check in checks]) for name in names})
