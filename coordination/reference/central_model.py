"""The whole problem as one cvxpy model. Its matrices have a row for each point, and the cases one after another."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...agents.aggregator.convex import aggregator_view
from ...agents.aggregator.problem import AggregatorProblems
from ...agents.convex import ConvexModel, minimise, number, solved
from ...agents.devices.convex import checked_model
from ...agents.dso.convex import grid_model
from ...agents.dso.problem import DSOProblem
from ...agents.messages import PLANNED
from ...agents.shard import BatchSchedule
from ...agents.terms.convex import model_of
from ...arrays import Floats
from ..model.builder import SolutionBuilder
from ..model.evaluate import apply_rule
from ..model.population import Cohort
from ..model.problem import Problem

_WHO = "the central model"
_PRECISE = {"tol_feas": 1e-11, "static_regularization_constant": 1e-10}
"""On a large feeder Clarabel's usual residuals add up to a violation that no further solve removes."""


class _CohortModel:
    """One cohort's part of the model."""

    def __init__(self, problem: Problem, cohort: Cohort) -> None:
        self.cohort = cohort
        self._shape = problem.shape
        points, cases, slots = problem.shape
        data = problem.batch(cohort).data(problem.day, cases)
        cells = data.units.aggregator[data.units.owner] * slots + data.units.slot
        entries = len(cells)
        self._summing = sparse.csr_array((np.ones(entries), (cells, np.arange(entries))), (points * slots, entries))
        self.model = checked_model(cohort.device, data)

    def total_kw(self) -> cp.Expression:
        """Return the sum of the units at each point."""
        _, cases, slots = self._shape
        totals = (cp.Constant(self._summing) @ power for power in self.model.cases_kw(cases))
        return cp.hstack([cp.reshape(total, (-1, slots), order="C") for total in totals])

    def schedule(self) -> BatchSchedule:
        """Return the solved schedules."""
        points, cases, slots = self._shape
        power_kw = np.array([power.value for power in self.model.cases_kw(cases)])
        power_kw[PLANNED] = self.model.delivered_kw()
        total_kw = np.stack([(self._summing @ power).reshape(points, slots) for power in power_kw], axis=1)
        return BatchSchedule(power_kw, total_kw)


class CentralModel:
    """Holds the agents' models side by side, joined by the balance at each connection point.

    Attributes:
        predicted_objective: The last solve's own objective, or NaN if it did not reach an optimum within the limits.
        limit_price: What a unit of excess over every limit would have saved in that solve.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._cohorts = [_CohortModel(problem, cohort) for cohort in problem.cohorts]
        self._aggregators = AggregatorProblems(problem.aggregators, problem.aggregator_terms, problem.cases)
        self._dso = DSOProblem(problem.grid)
        self.predicted_objective = math.nan
        self.limit_price = 0.0
        self._curvature_weights: Floats | None = None
        steady, _ = apply_rule(problem, lambda cohort, data: cohort.device.steady_kw(data))
        self._dso.linearise_at(steady.flexible_kw)

    def minimise_cost(self, precise: bool) -> bool:
        """Minimise the objective within the limits, and return whether they can be met.

        A `precise` solve also prices the curvature that the network's tangents lack, as the last solve would have.
        """
        (cost, constraints), excess = self._build()
        curvature = self._flow.curvature
        steering: Any = cp.Constant(0.0)
        if precise and curvature is not None and self._curvature_weights is not None:
            steering = curvature.cost(self._curvature_weights)
        within_limits = excess <= 0
        whole = cp.Problem(cp.Minimize(cost + steering), [within_limits, *constraints])
        # On these models, the factorisation that Clarabel would choose takes up to three times as long.
        feasible = solved(whole, _WHO, direct_solve_method="qdldl", **(_PRECISE if precise else {}))
        # At its own iteration limit Clarabel gives a point too, which must not end the run as optimal.
        self.predicted_objective = number(cost) if feasible and whole.status != cp.USER_LIMIT else math.nan
        self.limit_price = float(np.sum(np.asarray(within_limits.dual_value))) if feasible and excess.size else 0.0
        self._curvature_weights = curvature.weights() if feasible and curvature is not None else None
        return feasible

    def minimise_violation(self) -> None:
        """Minimise the squared excess over the limits, whatever that costs."""
        (_, constraints), excess = self._build()
        violation = cp.Variable(excess.shape)
        elastic = cp.Problem(cp.Minimize(cp.sum_squares(violation)), [1e3 * excess <= violation, *constraints])
        minimise(elastic, _WHO, self._problem.objectives.all_terms)

    def schedules(self) -> SolutionBuilder:
        """Gather the last solve's schedules."""
        builder = SolutionBuilder(self._problem)
        for each in self._cohorts:
            builder.add(each.cohort, each.schedule())
        return builder

    def linearise_at(self, flexible_kw: Floats) -> tuple[dict[str, float], float]:
        """Move the network model to the solved load, and return the true objective by layer and the worst violation."""
        of_aggregators = self._aggregators.evaluate(flexible_kw)
        of_dso = self._dso.linearise_at(flexible_kw)
        layers = {
            "ev": sum(number(each.model.cost) for each in self._cohorts),
            "aggregator": of_aggregators.cost,
            "dso": of_dso.cost,
        }
        return layers, max(of_aggregators.violation, of_dso.violation, 0.0)

    def fix_directions(self, guide_kw: Callable[[], Mapping[int, Floats]]) -> bool:
        """Give units that charge and discharge at once one direction a slot, and return whether there were any.

        They take the directions of the guide, which has a schedule for each population.
        """
        changed = False
        for each in self._cohorts:
            simultaneous = each.model.simultaneous()
            if simultaneous is not None and simultaneous.any():
                power_kw = guide_kw()[each.cohort.population][self._problem.entries_of(each.cohort)]
                each.model = each.model.fix_directions(simultaneous, power_kw < -1e-6)
                changed = True
        return changed

    def relax_limits(self, flexible_kw: Floats) -> None:
        """Widen each cap and limit that the solved load breaks."""
        self._aggregators.relax_limits(flexible_kw)
        self._dso.relax_limits()

    def prices(self) -> tuple[Floats, Floats]:
        """Return what a kWh costs the aggregator and the DSO together, and the DSO alone, as [point, slot]."""

        def per_kwh(per_kw: Floats) -> Floats:
            return per_kw.reshape(self._problem.shape).sum(axis=1) / self._problem.day.step_hours

        return per_kwh(np.asarray(self._balance.dual_value)), per_kwh(self._flow.price_by_point())

    def _build(self) -> tuple[ConvexModel, cp.Expression]:
        """Return the cost and the constraints, and apart from them the excess over each limit and cap."""
        problem = self._problem
        aggregators = self._aggregators
        points, cases, slots = problem.shape
        share = cp.Variable((points, cases * slots))
        flexible_kw = cp.multiply(aggregators.size_kw.reshape(points, 1), share)
        units_kw = sum((each.total_kw() for each in self._cohorts), cp.Constant(np.zeros(share.shape)))
        self._balance = units_kw == flexible_kw
        of_dso, self._flow, excess = grid_model(self._dso, flexible_kw)

        models = []
        for row, (data, terms) in enumerate(zip(problem.aggregators, problem.aggregator_terms, strict=True)):
            models.append(model_of(terms, aggregator_view(data, flexible_kw[row])))
        models.append(of_dso)
        models += [ConvexModel(each.model.cost, list(each.model.constraints)) for each in self._cohorts]

        for sign, cap_kw in ((-1, aggregators.low_kw), (1, aggregators.high_kw)):
            cap = ((cap_kw - aggregators.base_kw) / aggregators.size_kw).reshape(share.shape)
            capped = np.isfinite(cap)
            if capped.any():
                excess = cp.hstack([excess, sign * (share[capped] - cap[capped])])
        cost: Any = cp.sum([model.cost for model in models])
        constraints = [self._balance, *(constraint for model in models for constraint in model.constraints)]
        return ConvexModel(cost, constraints), excess
