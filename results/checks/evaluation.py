"""What a schedule does to the batteries and, in AC, to the network."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from ...coordination.model.solution import Solution
from ...errors import DataError
from ...network.ac_check import ACCheck, check_ac
from ...network.network import Network
from ...scenario.scenario import Scenario
from ...scenario.vehicles import as_scheduled
from .replay import Replay, replay


@dataclass(frozen=True)
class CheckedSchedule:
    """A solution with the replay of its batteries and its AC power flow."""

    scenario: Scenario
    """Its linked stays have the energies on arrival that this schedule leads to."""
    network: Network
    solution: Solution
    replayed: Replay
    ac: ACCheck

    @property
    def base_kw(self) -> Floats:
        """The base load that the aggregators serve, as [aggregator, slot]."""
        load = self.scenario.load
        served = load.aggregator >= 0
        return sum_rows(load.aggregator[served], load.power_kw[served], len(self.scenario.aggregators))

    @property
    def flexible_kw(self) -> Floats:
        """The load of the EVs and the other devices, as [aggregator, slot]."""
        return self.replayed.ev_kw + self.solution.other_kw


def check_schedule(scenario: Scenario, network: Network, solution: Solution, confirm: bool) -> CheckedSchedule:
    """Replay the batteries and run the AC power flow, which pandapower checks too if `confirm` is set.

    The load is the sum of the EVs' own schedules, not the solver's copy of it.
    """
    _check_belongs_to(scenario, solution)
    replayed = replay(scenario, solution.schedule)
    sessions = as_scheduled(scenario, replayed.final_kwh - scenario.sessions.initial_kwh)
    if sessions is not scenario.sessions:
        # With the energies on arrival settled, each stay stands by itself.
        scenario = replace(scenario, sessions=sessions)
        replayed = replay(scenario, solution.schedule)
    ac = check_in_ac(scenario, network, scenario.load.power_kw, replayed.ev_kw + solution.other_kw, confirm)
    return CheckedSchedule(scenario=scenario, network=network, solution=solution, replayed=replayed, ac=ac)


def check_in_ac(
    scenario: Scenario, network: Network, base_kw: Floats, flexible_kw: Floats, confirm: bool = False
) -> ACCheck:
    """Run the AC check of a load.

    `base_kw` is by row of the scenario's base load. `flexible_kw` is by aggregator, and has unity power factor.
    """
    return check_ac(
        network,
        np.concatenate([scenario.load.bus, scenario.aggregators.bus]),
        np.vstack([base_kw, flexible_kw]),
        np.vstack([scenario.load.reactive_kvar, np.zeros_like(flexible_kw)]),
        confirm=confirm,
    )


def sum_rows(index: Ints, profiles: Floats, rows: int) -> Floats:
    """Add each profile to the row that `index` gives it, and return the totals as [row, slot]."""
    total = np.zeros((rows, profiles.shape[1]))
    np.add.at(total, index, profiles)
    return total


def _check_belongs_to(scenario: Scenario, solution: Solution) -> None:
    """Refuse a solution whose slots or aggregators are not the scenario's."""
    horizon = scenario.horizon
    if solution.start != horizon.edges[0] or solution.step_minutes != horizon.step_minutes:
        raise DataError("the solution's slots are not those of the scenario's horizon")
    if tuple(solution.aggregators) != tuple(scenario.aggregators.name):
        raise DataError("the solution's aggregators are not the scenario's, in the scenario's order")
    shape = (len(scenario.aggregators), horizon.slots)
    for name, profile in {"other_kw": solution.other_kw, **solution.details}.items():
        if np.shape(profile) != shape:
            raise DataError(f"the solution's {name} has shape {np.shape(profile)}, not [aggregator, slot] {shape}")
