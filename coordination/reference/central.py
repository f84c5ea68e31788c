"""The same problem as one cvxpy model: the reference for the loop."""

import math
import time
from collections.abc import Callable
from dataclasses import fields
from functools import cache

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...agents.aggregator.convex import aggregator_view
from ...agents.aggregator.problem import AggregatorProblems
from ...agents.dso.convex import grid_model
from ...agents.dso.problem import DSOProblem
from ...agents.shard import Members
from ...agents.storage.convex import battery_model, cases_of, one_way
from ...agents.storage.solver import restricted
from ...agents.terms.convex import ConvexModel, minimise, model_of, number, solved
from ...agents.tolerances import LIMIT_TOLERANCE
from ...arrays import Floats
from ..admm.loop import Callback, run_admm
from ..admm.warm_start import Start
from ..model.algorithms import Central, Constant, SingleLoop
from ..model.builder import SolutionBuilder
from ..model.evaluate import assess
from ..model.problem import Cars, Problem, device_members
from ..model.solution import Iteration, Solution
from ..runtime.local import LocalRuntime
from .baselines import baseline_kw

_LOCKED = (
    "Some cars would gain by charging and discharging at once, so each was held to the directions that the single loop "
    "chooses. The schedule is optimal for those directions."
)
_PRECISE = {"tol_feas": 1e-11, "static_regularization_constant": 1e-10}
"""On a large feeder Clarabel's usual residuals add up to a violation that no further solve removes."""


class _Fleet:
    """Some cars, or a device, in the central model."""

    def __init__(self, problem: Problem, source: Cars | str, members: Members) -> None:
        self.source, self._members, self._cases = source, members, problem.cases
        self._data = restricted(members.data(problem.day), members.terms)
        cars, slots = self._data.batteries, problem.scenario.horizon.slots
        self._limits = cars.charge_limit * cars.connected_kw, cars.discharge_limit * cars.connected_kw
        cells = cars.aggregator[cars.owner] * slots + cars.slot
        shape = (len(problem.aggregators) * slots, len(cells))
        self._sum, self._slots = sparse.csr_array((np.ones(len(cells)), (cells, np.arange(len(cells)))), shape), slots
        self._build()

    def _build(self) -> None:
        self._view, physics = battery_model(self._data, self._members.reserve, self._limits)
        cost, rules = model_of(self._members.terms, self._view)
        self.model = ConvexModel(cost, physics + rules)
        totals = (cp.Constant(self._sum) @ power for power in cases_of(self._view, self._cases))
        self.total_kw = cp.hstack([cp.reshape(total, (-1, self._slots), order="C") for total in totals])

    def delivery(self) -> tuple[Floats, Floats]:
        power, total = one_way(self._view)[0], np.array(self.total_kw.value)
        total[:, : self._slots] = (self._sum @ power).reshape(-1, self._slots)
        if self._cases > 1:
            power = np.array([power, *(case.value for case in cases_of(self._view, self._cases)[1:])])
        return power, total

    def lock(self, guide: Callable[[Cars], Floats]) -> bool:
        """Give cars that charge and discharge at once the guide's direction in each slot. False if there are none."""
        power, wasteful = one_way(self._view)
        if wasteful.any():
            power = power if isinstance(self.source, str) else guide(self.source)
            locked, falling = wasteful[self._data.car], power < -1e-6
            self._limits = self._limits[0] * ~(locked & falling), self._limits[1] * ~(locked & ~falling)
            self._build()
        return bool(wasteful.any())


class _Model:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.fleets = [_Fleet(problem, cars, problem.members(cars)) for cars in problem.cars]
        self.fleets += [_Fleet(problem, device.name, device_members(device, row)) for row, device in problem.devices]
        self.aggregators = AggregatorProblems(problem.aggregators, problem.aggregator_terms, problem.cases)
        self.grid = DSOProblem(problem.grid)
        self.predicted = math.nan
        self.grid.linearise_at(assess(problem, baseline_kw(problem, Constant()))[0].ev_kw)

    def solve(self, least_violation: bool, precise: bool = False) -> bool:
        """Minimise the objective within the limits, or else the squared violations."""
        problem, limits = self._problem, self.aggregators
        share = cp.Variable(limits.base_kw.shape)
        flexible = cp.multiply(limits.size_kw, share)
        self._balance = sum((fleet.total_kw for fleet in self.fleets), cp.Constant(np.zeros(share.shape))) == flexible
        grid, self._flow, excess = grid_model(self.grid, flexible)
        owners = zip(problem.aggregators, problem.aggregator_terms, strict=True)
        models = [model_of(terms, aggregator_view(data, flexible[row])) for row, (data, terms) in enumerate(owners)]
        models += [grid, *(fleet.model for fleet in self.fleets)]
        for sign, limit in ((-1, limits.low_kw), (1, limits.high_kw)):
            if (at := np.isfinite(limit)).any():
                excess = cp.hstack([excess, sign * (share[at] - ((limit - limits.base_kw) / limits.size_kw)[at])])
        rules = [self._balance, *(rule for model in models for rule in model.constraints)]
        if least_violation:
            breach = cp.Variable(excess.shape)
            elastic = cp.Problem(cp.Minimize(cp.sum_squares(breach)), [1e3 * excess <= breach, *rules])
            minimise(
                elastic,
                "the central model",
                [term for layer in ("ev", "aggregator", "dso") for term in problem.objectives.every(layer)],
            )
            return True
        whole = cp.Problem(cp.Minimize(cp.sum([model.cost for model in models])), [excess <= 0, *rules])
        # On these models, the factorisation that Clarabel would choose takes up to three times as long.
        within = solved(whole, "the central model", direct_solve_method="qdldl", **(_PRECISE if precise else {}))
        # At its own iteration limit Clarabel gives a point too, which must not end the run as optimal.
        self.predicted = number(whole) if within and whole.status != cp.USER_LIMIT else math.nan
        return within

    def prices(self) -> tuple[Floats, Floats]:
        problem = self._problem
        shape = (len(problem.aggregators), problem.cases, -1)
        both = np.asarray(self._balance.dual_value), self._flow.price_per_kw().T[problem.grid.node]
        total, network = (price.reshape(shape).sum(axis=1) / problem.day.step_hours for price in both)
        return total, network


def run_central(problem: Problem, settings: Central, callback: Callback | None) -> Solution:
    """Each solve is one iteration. They repeat until the losses are right and no car charges and discharges at once."""
    began, model = time.perf_counter(), _Model(problem)
    history: list[Iteration] = []

    @cache
    def directions() -> Floats:
        # Choosing directions is not convex, and the signs of the relaxed optimum choose far worse than the loop does.
        with LocalRuntime() as runtime:
            return run_admm(problem, SingleLoop(), runtime, None, Start()).schedule.power_kw

    conceded = ever_locked = False
    while True:
        within = model.solve(least_violation=False, precise=len(history) >= 2)
        if not within:
            model.solve(least_violation=True)
        outcome, flexible = SolutionBuilder(problem), np.zeros(model.aggregators.base_kw.shape)
        for fleet in model.fleets:
            power, total = fleet.delivery()
            outcome.add(fleet.source, power, total)
            flexible += total
        own, grid = model.aggregators.evaluation(flexible), model.grid.linearise_at(flexible)
        layers = {"ev": sum(number(each.model.cost) for each in model.fleets), "aggregator": own.cost, "dso": grid.cost}
        latest = _row(len(history) + 1, layers, max(own.violation, grid.violation, 0.0), time.perf_counter() - began)
        history.append(latest)

        locked = within and sum(each.lock(lambda cars: directions()[problem.entries_of(cars)]) for each in model.fleets)
        ever_locked = ever_locked or bool(locked)
        allowed = 0.1 * settings.tolerance * max(abs(latest.objective), 0.01 * sum(map(abs, layers.values())), 1e-6)
        done = (
            not locked
            and abs(latest.objective - model.predicted) <= allowed
            and latest.worst_violation <= LIMIT_TOLERANCE
        )
        if (callback is not None and callback(latest)) or done or len(history) >= settings.max_iterations:
            break
        # The first solve's losses may be far off.
        if not within and len(history) > 1:
            model.aggregators.relax_limits(flexible)
            model.grid.relax_limits()
            conceded = True
    total, network = model.prices() if within else (None, None)
    return outcome.solution(
        "infeasible" if conceded or not within else "optimal" if done else "iteration_limit",
        layers,
        history=tuple(history),
        coordination_per_kwh=total,
        network_per_kwh=network,
        notes=(_LOCKED,) if ever_locked else (),
    )


def _row(number: int, layers: dict[str, float], violation: float, seconds: float) -> Iteration:
    row = {field.name: math.nan if field.type is float else 0 for field in fields(Iteration)}
    row |= {f"{layer}_objective": value for layer, value in layers.items()}
    row |= {"iteration": number, "objective": sum(layers.values()), "worst_violation": violation, "seconds": seconds}
    return Iteration(**row | {"primal_residual": 0.0, "dual_residual": 0.0})  # pyright: ignore[reportArgumentType]
