"""Catches the slips in a user's own network model that would otherwise give a wrong plan, or an obscure error."""

from collections.abc import Mapping
from dataclasses import replace

import cvxpy as cp
import numpy as np

from ...agents.convex import solved
from ...agents.dso.problem import DSOInputs, DSOProblem
from ...agents.plugins import blaming, check_settings_are_fields, check_shape
from ...arrays import Floats
from ...errors import TermError
from ...network.model import ConvexFlow, NetworkEquations, NetworkModel, NetworkState


def check_network_model(model: NetworkModel, grid: DSOInputs) -> None:
    """Build the model's equations, and try both of their forms at no flexible load."""
    owner = f"the network model {model.name}"
    check_settings_are_fields(model, owner)
    with blaming(owner):
        equations = DSOProblem(replace(grid, terms=())).network
        columns, nodes = equations.inputs.base_kw.shape
        no_load = np.zeros((len(grid.node), columns))
        state = equations.state_at(no_load)
        if not isinstance(state, NetworkState):
            raise TermError(f"state_at of {owner} must return a NetworkState, not {state!r}")
        for name in ("power_kw", "reactive_kvar", "squared_voltage"):
            check_shape(getattr(state, name), (columns, nodes), f"{name} of {owner}, which is [column, node],")
        limits = len(equations.limits)
        check_shape(state.excess, (columns, limits), f"excess of {owner}, which is [column, limit],")
        _check_convex_form(equations, no_load, owner)


def _check_convex_form(equations: NetworkEquations, no_load: Floats, owner: str) -> None:
    """With the total flow as the objective, the prices must say that more load makes it grow as it really does."""
    flow = equations.convex_form(cp.Constant(no_load))
    if not (isinstance(flow, ConvexFlow) and isinstance(flow.constraints, Mapping)):
        raise TermError(f"convex_form of {owner} must return a ConvexFlow, with its constraints in a dict by name")
    if not solved(cp.Problem(cp.Minimize(cp.sum(flow.power_kw)), list(flow.constraints.values())), owner):
        raise TermError(f"the constraints of {owner} cannot be met. Its limits belong in `excess`")
    price = flow.price_by_point()
    check_shape(price, no_load.shape, f"price_by_point of {owner}, which is [point, column],")
    more_load = no_load + 1e-4 * equations.inputs.size_kw
    growth = equations.state_at(more_load).power_kw.sum() - equations.state_at(no_load).power_kw.sum()
    if growth * price.sum() < 0:
        raise TermError(f"price_by_point of {owner} has the wrong sign: it is what a kW more adds to the objective")
