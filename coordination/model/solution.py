"""What an algorithm returns."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ...arrays import Floats, Ints

Status = Literal["optimal", "iteration_limit", "infeasible", "baseline", "operated"]


@dataclass(frozen=True)
class Schedule:
    """Net power of every session in the slots in which it is plugged in, in the scenario's order.

    Session `i` has the entries `power_kw[offset[i]:offset[i + 1]]`, starting at slot `first_slot[i]`.
    """

    session_id: np.ndarray
    first_slot: Ints
    offset: Ints
    power_kw: Floats
    shortfall_kwh: Floats
    """By session: how far it ends below its target."""
    reserve_kw: Floats | None = None
    """[(up, down), entry], where reserve is bid: by how much the power can be lowered and raised on call."""


@dataclass(frozen=True)
class Iteration:
    """One row of a run's history. Objectives are those of the EVs' own schedules, in the prices' currency.

    Attributes:
        iteration: Counted from 1.
        objective: The sum of the three layers' objectives.
        ev_objective: That of the EVs and other devices.
        aggregator_objective: That of the aggregators.
        dso_objective: That of the DSO.
        primal_residual: The larger of the two links' primal residuals.
        dual_residual: The larger of their dual residuals.
        ev_primal_residual: The mismatch between EVs and aggregators, as a share of the connected power.
        ev_dual_residual: The penalty times the movement of that link's targets, as a share of its price.
        dso_primal_residual: The mismatch between aggregators and the DSO.
        dso_dual_residual: The dual residual of that link.
        ev_penalty: The penalty between EVs and aggregators, per kWh.
        dso_penalty: The penalty between aggregators and the DSO, per kWh.
        worst_violation: In pu for a voltage, and as a share of the rating or cap otherwise.
        lower_bound: A bound on the optimum. NaN in the iterations in which the agents did not compute it.
        ev_solves: The steps of single cars since the start of the run.
        messages: The messages between agents since the start.
        bytes: The size of the profiles in those messages.
        seconds: The time since the start.
    """

    iteration: int
    objective: float
    ev_objective: float
    aggregator_objective: float
    dso_objective: float
    primal_residual: float
    dual_residual: float
    ev_primal_residual: float
    ev_dual_residual: float
    dso_primal_residual: float
    dso_dual_residual: float
    ev_penalty: float
    dso_penalty: float
    worst_violation: float
    lower_bound: float
    ev_solves: int
    messages: int
    bytes: int
    seconds: float


@dataclass(frozen=True)
class Iterates:
    """The messages of a run.

    Attributes:
        iterations: The number of each iteration that was recorded.
        profiles: By a name with its unit: [iteration, point, case, slot].
    """

    iterations: Ints
    profiles: dict[str, Floats]


@dataclass(frozen=True)
class Solution:
    """Profiles are [aggregator, slot]. `optimal` speaks of the network model; the AC check comes after."""

    status: Status
    start: np.datetime64
    """The start of the first slot, in UTC."""
    step_minutes: int
    aggregators: tuple[str, ...]
    schedule: Schedule
    ev_kw: Floats
    other_kw: Floats
    """Flexible devices other than EVs."""
    objective: float
    layer_objectives: dict[str, float]
    """By `ev`, `aggregator` and `dso`."""
    solve_seconds: float
    history: tuple[Iteration, ...] = ()
    lower_bound: float | None = None
    """No schedule within the limits has a lower objective."""
    coordination_per_kwh: Floats | None = None
    """The price that an aggregator's EVs see on top of their own terms."""
    network_per_kwh: Floats | None = None
    """The DSO's part of that price."""
    penalty: float | None = None
    """Where the penalty ended, for a warm start."""
    import_cap_kw: Floats | None = None
    """The most that each aggregator may draw in each slot, infinite where it has no cap."""
    notes: tuple[str, ...] = ()
    details: dict[str, Floats] = field(default_factory=dict)
    """Further [aggregator, slot] profiles that terms and devices report, by a name with its unit."""
    device_kw: dict[int, Floats] = field(default_factory=dict)
    """By the position of a population other than the cars: its schedule, by entry."""
    objective_scale: float | None = None
    """What the tolerance was a share of. It is the objective's size, unless that is near zero."""
    iterates: Iterates | None = None
    """What `coordination.record` kept."""

    @property
    def cap_kw(self) -> Floats | None:
        """The highest import cap of each aggregator over the horizon."""
        return None if self.import_cap_kw is None else self.import_cap_kw.max(axis=1)
