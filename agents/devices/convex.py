"""The step of any device that has only its cvxpy model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import cvxpy as cp
import numpy as np

from ...arrays import Floats
from ...errors import SolverError, TermError
from ..convex import check_convex, number, solved
from ..plugins import blaming
from .base import Device
from .model import DeviceModel
from .solver import DeviceSolver, Response
from .units import DeviceData

_ENTRIES_PER_PROBLEM = 1000


def checked_model(device: Device, data: DeviceData) -> DeviceModel:
    """Return a device's model with its cost as an expression, or say what is wrong with it."""
    owner = f"the device {device.name}"
    with blaming(owner):
        model = device.model(data)
        cost = cp.Constant(0.0) + model.cost
        constraints = list(model.constraints)
    check_convex(cost, constraints, owner)
    entries = len(data.units.share)
    power = model.power_kw
    if not (isinstance(power, cp.Expression) and power.shape == (entries,) and power.is_affine()):
        raise TermError(f"the power_kw of {owner} must be an affine cvxpy vector, with one value for each entry")
    return model if isinstance(model.cost, cp.Expression) else replace(model, cost=cost)


class ProxProblem:
    """Some consecutive units in one parametrised problem, which is built once and solved in every iteration."""

    def __init__(self, data: DeviceData, units: slice, model_of: Callable[[DeviceData], DeviceModel]) -> None:
        offset = data.units.offset
        self.units = units
        self.entries = slice(offset[units.start], offset[units.stop])
        part = replace(data, units=data.units.take(units))
        self.connected_kw = part.units.connected_kw
        self.model = model_of(part)
        self.cases_kw = cp.vstack(self.model.cases_kw(data.cases))
        self.price = cp.Parameter(self.cases_kw.shape)
        self.penalty = cp.Parameter(nonneg=True)
        squares = sum(cp.square(power) @ (0.5 / self.connected_kw) for power in self.model.penalised_kw(data.cases))
        paid = data.step_hours * cp.sum(cp.multiply(self.price, self.cases_kw))
        objective = self.model.cost + paid + self.penalty * (data.step_hours * squares)
        self.problem = cp.Problem(cp.Minimize(objective), list(self.model.constraints))


def prox_problems(data: DeviceData, model_of: Callable[[DeviceData], DeviceModel]) -> Iterator[ProxProblem]:
    """Split a batch into problems of a size that cvxpy handles well."""
    problem_of_unit = data.units.offset[:-1] // _ENTRIES_PER_PROBLEM
    possible = np.flatnonzero(~data.units.continues)
    starts = possible[np.diff(problem_of_unit[possible], prepend=-1) > 0]
    for start, stop in pairwise([*starts, len(data.units)]):
        yield ProxProblem(data, slice(start, stop), model_of)


def solve_prox(problems: list[ProxProblem], price: Floats, penalty: float, who: str, whose: str) -> Response:
    """Solve all problems of a batch. An error says that `who` cannot meet the constraints of `whose`."""
    power = np.empty(price.shape)
    delivered = np.empty(price.shape[1])
    simultaneous = np.zeros(problems[-1].units.stop, dtype=bool)
    cost = 0.0
    for each in problems:
        each.price.value = price[:, each.entries]
        each.penalty.value = penalty
        if not solved(each.problem, who):
            raise SolverError(f"{who} cannot meet the constraints of {whose}")
        power[:, each.entries] = np.asarray(each.cases_kw.value) / each.connected_kw
        delivered[each.entries] = each.model.delivered_kw() / each.connected_kw
        both_ways = each.model.simultaneous()
        if both_ways is not None:
            simultaneous[each.units] = both_ways
        cost += number(each.model.cost)
    return Response(power=power, cost=cost, delivered=delivered, simultaneous=simultaneous)


class ConvexSolver(DeviceSolver):
    """Takes a device's steps by solving its model with Clarabel."""

    def __init__(self, device: Device, data: DeviceData) -> None:
        super().__init__(data, device.steady_kw(data) / data.units.connected_kw)
        self._device = device

    def prox(self, price: Floats, penalty: float) -> Response:
        return solve_prox(self._problems, price, penalty, "a unit", f"the device {self._device.name}")

    def cost(self, power_kw: Floats) -> float:
        """Return the least cost at which the model has this power, or else comes nearest to it.

        A baseline need not meet the model's constraints, and a planned schedule meets them only to a tolerance.
        """
        model = checked_model(self._device, self.data)
        if not model.cost.variables():
            return number(model.cost)
        who = f"the device {self._device.name}"
        constraints = list(model.constraints)
        cheapest = cp.Minimize(model.cost)
        if not solved(cp.Problem(cheapest, [*constraints, model.power_kw == power_kw]), who):
            if not solved(cp.Problem(cp.Minimize(cp.sum_squares(model.power_kw - power_kw)), constraints), who):
                raise SolverError(f"a unit cannot meet the constraints of {who}")
            nearest_kw = model.delivered_kw()
            near = cp.abs(model.power_kw - nearest_kw) <= 1e-6 * self.units.connected_kw
            solved(cp.Problem(cheapest, [*constraints, near]), who)
        return number(model.cost)

    @cached_property
    def _problems(self) -> list[ProxProblem]:
        return list(prox_problems(self.data, lambda part: checked_model(self._device, part)))
