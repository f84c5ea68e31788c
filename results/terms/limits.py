"""Checks the limits that the DSO's terms set, on the AC power flow, and the aggregators' own constraints."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...agents.aggregator.problem import AggregatorProblems
from ...agents.dso.problem import DSOProblem
from ...agents.terms.limit import Limit
from ...agents.terms.views import DSOView
from ...agents.tolerances import LIMIT_TOLERANCE
from ...arrays import Floats
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Solution
from ...network.network import Network
from ...notes import WarningNote
from ...scenario.checks import listed
from ..checks.violations import PLANNED
from .by_term import dso_outcome

_TOLERANCE = 1e-5
"""As a share of a limit's size."""
_STATES = ("power_kw", "reactive_kvar", "squared_voltage", "losses_kw")


@dataclass(frozen=True)
class Breach:
    """A limit of a term or a device that a schedule breaks."""

    row: dict[str, Any]
    """For the table `violations`."""
    reason: str
    """Why the result is not optimal."""


def limit_breaches(problem: Problem, network: Network, solution: Solution) -> Iterator[Breach]:
    """Yield each element that is over a term's limit, at its worst slot."""
    if not any(term.has_own("own_limits") for term in problem.objectives.dso):
        return
    planned = _limits(problem, network, solution.ev_kw + solution.other_kw)
    if not any((_values(limit) > _highest(limit) + _TOLERANCE * limit.size).any() for limit in planned):
        return
    base_alone = _limits(problem, network, np.zeros_like(solution.ev_kw))
    for position, limit in enumerate(planned):
        base_values = _values(base_alone[position]) if base_alone else np.full(_values(limit).shape, np.nan)
        yield from _breaches(limit, base_values, problem)


def constraint_notes(problem: Problem, solution: Solution) -> list[str]:
    """Name the aggregators' terms whose `constraints` a baseline breaks. An optimiser checks them itself."""
    if solution.status != "baseline":
        return []
    flexible_kw = solution.ev_kw + solution.other_kw - sum(problem.fixed_kw.values())
    broken_at: dict[str, list[str]] = {}
    for data, terms, own_kw in zip(problem.aggregators, problem.aggregator_terms, flexible_kw, strict=True):
        for term in terms:
            if term.has_own("constraints") and not term.bids_reserve:
                alone = AggregatorProblems([data], [[term]], cases=1)
                if alone.evaluate(own_kw[None, None]).violation > LIMIT_TOLERANCE:
                    broken_at.setdefault(term.name, []).append(data.name)
    return [
        WarningNote(f"The schedule breaks a constraint of the term {name} at aggregator {listed(aggregators)}.")
        for name, aggregators in broken_at.items()
    ]


def model_limit_notes(problem: Problem, solution: Solution) -> list[str]:
    """Name the limit that the schedule breaks most in the network model, for a day that the AC check cannot explain."""
    equations = DSOProblem(replace(problem.grid, terms=(), cases=1)).network
    fixed_kw = sum(problem.fixed_kw.values())
    excess = equations.state_at(solution.ev_kw + solution.other_kw - fixed_kw).excess
    if not excess.max(initial=0.0) > LIMIT_TOLERANCE:
        return []
    slot, position = divmod(int(excess.argmax()), excess.shape[1])
    limit = equations.limits[position]
    time = problem.scenario.horizon.times[slot]
    worst = f"the {limit.kind} of {limit.element} at {time:%Y-%m-%d %H:%M %Z}"
    return [WarningNote(f"In the network model, the worst violation is {worst}.")]


def _limits(problem: Problem, network: Network, flexible_kw: Floats) -> list[Limit]:
    """Return the limits with constant values. There are none if the voltage collapses, which is reported anyway."""
    import cvxpy as cp

    from ...agents.terms.convex import limits_of

    outcome = dso_outcome(problem, network, flexible_kw)
    if np.isnan(outcome.squared_voltage).any():
        return []
    states: dict[str, Any] = {name: cp.Constant(getattr(outcome, name)) for name in _STATES}
    view = DSOView(**vars(problem.grid.data), **states)
    return limits_of(problem.objectives.dso, view)


def _values(limit: Limit) -> Floats:
    """Return the limited quantity as [slot, element]. One for the whole horizon counts as the first slot's."""
    values = np.atleast_1d(np.asarray(limit.value.value))
    return values.reshape(-1, len(limit.elements)) if limit.elements else values.reshape(len(values), -1)


def _highest(limit: Limit) -> Floats:
    return np.broadcast_to(limit.highest, limit.value.shape).reshape(_values(limit).shape)


def _breaches(limit: Limit, base_values: Floats, problem: Problem) -> Iterator[Breach]:
    values = _values(limit)
    highest = _highest(limit)
    excess = values - highest
    broken = excess > _TOLERANCE * limit.size
    times = problem.scenario.horizon.times
    for column in np.flatnonzero(broken.any(axis=0)):
        slot = int(excess[:, column].argmax())
        base_broken = base_values[:, column] > highest[:, column]
        unnamed = "the feeder" if values.shape[1] == 1 else f"element {column}"
        row = {
            "kind": limit.name,
            "element": limit.elements[column] if limit.elements else unnamed,
            "case": PLANNED,
            "time": times[slot if len(values) == len(times) else 0],
            "value": values[slot, column],
            "limit": highest[slot, column],
            "excess": excess[slot, column],
            "unit": limit.unit,
            "slots": broken[:, column].sum(),
            "base_value": base_values[slot, column],
            "base_alone": base_broken[slot],
            "base_slots": base_broken.sum(),
        }
        yield Breach(row, limit.reason or f"The schedule breaks the limit {limit.name} of one of the DSO's terms.")
