"""What the controller keeps of a committed horizon, and the limits that it holds its setpoints to."""

import numpy as np

from ...agents.objectives.selection import Objectives
from ...arrays import Bools, Floats
from ...coordination.model.problem import Problem
from ...network.feeder import Feeder
from ...scenario.scenario import Scenario
from ..grid.supervision import GridSupervisor
from ..settings import OperationSettings
from .base_load import LoadEstimator
from .caps import caps_of
from .planner import Plan


class CommittedDay:
    """The controller's state from one `commit` to the next. Powers are by aggregator.

    Attributes:
        outlook: What was expected at the commitment.
        edges: The edges of its slots, in UTC.
        objectives: The terms for the whole horizon.
        caps: The caps that they set.
        supervisor: Curtails the setpoints to the feeder's limits.
        estimator: Follows the base load.
        load_kw: The mean load of each slot that is over, as [aggregator, slot]. It is NaN where no step was made.
        advanced_kw: The charging that is brought forward from later slots, in which the feeder cannot carry it.
        planned_slot: The slot of the latest plan that knew the cars which were plugged in, or None.
    """

    def __init__(self, outlook: Scenario, feeder: Feeder, objectives: Objectives, settings: OperationSettings) -> None:
        self.outlook = outlook
        self.edges = outlook.horizon.edges
        self.objectives = objectives
        self.supervisor = GridSupervisor(feeder, outlook, settings)
        self.caps = caps_of(Problem(outlook, feeder, objectives))
        self.estimator = LoadEstimator(outlook)
        self.load_kw = np.full((len(outlook.aggregators), outlook.horizon.slots), np.nan)
        self.advanced_kw = np.zeros(len(outlook.aggregators))
        self.planned_slot: int | None = None
        self._envelope_margin = settings.envelope_margin
        self._step_loads_kw: list[Floats] = []
        self._step_slot = 0

    @property
    def peak_kw(self) -> Floats:
        """The highest mean load of a slot so far."""
        return np.nanmax(self.load_kw, axis=1, initial=0.0)

    def record_step(self, slot: int, load_kw: Floats) -> None:
        """Note the aggregators' load in a step of the present slot."""
        self._step_slot = slot
        self._step_loads_kw.append(load_kw)

    def end_slot(self) -> None:
        """Take the mean of the steps that were recorded since the last call as their slot's load."""
        if self._step_loads_kw:
            self.load_kw[:, self._step_slot] = np.mean(self._step_loads_kw, axis=0)
            self._step_loads_kw = []

    def within_caps(self, slot: int, base_kw: Floats, setpoint_kw: Floats, most_kw: Floats) -> tuple[Floats, Floats]:
        """Return the setpoints and the most that the cars may take, both held to a slot's caps."""
        floor_kw = self.caps.lowest_kw[:, slot] - base_kw
        ceiling_kw = self.caps.highest_kw[:, slot] - base_kw
        # A cap stops charging, but it asks for no more discharge than the setpoint has.
        most_kw = np.minimum(most_kw, np.maximum(ceiling_kw, np.minimum(setpoint_kw, 0)))
        return np.minimum(np.maximum(setpoint_kw, floor_kw), most_kw), most_kw

    def renew_fallbacks(
        self, time: np.datetime64, slot: int, setpoint_kw: Floats, plan: Plan | None, silent: Bools
    ) -> None:
        """Ask for fallback envelopes that hold the present setpoints, and the plan for as long as they last."""
        stop = max(int(np.searchsorted(self.edges, time + self.supervisor.validity)), slot + 1)
        request_kw = setpoint_kw[:, None]
        if plan is not None:
            planned_kw = plan.solution.ev_kw[:, slot - plan.first_slot : stop - plan.first_slot]
            request_kw = np.hstack([request_kw, planned_kw])
        band = self.estimator.band(slice(slot, stop), self._envelope_margin)
        self.supervisor.renew(time, band, request_kw, silent)
