"""What a schedule does to the batteries and, in AC, to the network."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...coordination.model.solution import Solution
from ...errors import InputError
from ...network.ac_check import ACCheck, check_ac
from ...network.network import Network
from ...scenario.scenario import Scenario
from .replay import Replay, replay


@dataclass(frozen=True)
class CheckedSchedule:
    """Profiles are [aggregator, slot]."""

    scenario: Scenario
    network: Network
    solution: Solution
    played: Replay
    ac: ACCheck

    @property
    def base_kw(self) -> Floats:
        load = self.scenario.load
        served = load.aggregator >= 0
        return sum_rows(load.aggregator[served], load.power_kw[served], len(self.scenario.aggregators))

    @property
    def flexible_kw(self) -> Floats:
        return self.played.ev_kw + self.solution.other_kw


def play(scenario: Scenario, network: Network, solution: Solution, confirm: bool) -> CheckedSchedule:
    """The load is the sum of the EVs' own schedules, not the solver's copy of it. `confirm` also runs pandapower."""
    _check_fit(scenario, solution)
    played = replay(scenario, solution.schedule)
    ac = check_in_ac(scenario, network, scenario.load.power_kw, played.ev_kw + solution.other_kw, confirm)
    return CheckedSchedule(scenario, network, solution, played, ac)


def check_in_ac(
    scenario: Scenario, network: Network, base_kw: Floats, flexible_kw: Floats, confirm: bool = False
) -> ACCheck:
    """`base_kw` is by row of the base load, and `flexible_kw` by aggregator, at unity power factor."""
    return check_ac(
        network,
        np.concatenate([scenario.load.bus, scenario.aggregators.bus]),
        np.vstack([base_kw, flexible_kw]),
        np.vstack([scenario.load.reactive_kvar, np.zeros_like(flexible_kw)]),
        confirm=confirm,
    )


def sum_rows(index: Ints, profiles: Floats, rows: int) -> Floats:
    total = np.zeros((rows, profiles.shape[1]))
    np.add.at(total, index, profiles)
    return total


def _check_fit(scenario: Scenario, solution: Solution) -> None:
    horizon = scenario.horizon
    if solution.start != horizon.edges[0] or solution.step_minutes != horizon.step_minutes:
        raise InputError("the solution's slots are not those of the scenario's horizon")
    if tuple(solution.aggregators) != tuple(scenario.aggregators.name):
        raise InputError("the solution's aggregators are not the scenario's, in the scenario's order")
    shape = (len(scenario.aggregators), horizon.slots)
    for name, profile in {"other_kw": solution.other_kw, **solution.details}.items():
        if np.shape(profile) != shape:
            raise InputError(f"the solution's {name} has shape {np.shape(profile)}, not [aggregator, slot] {shape}")
