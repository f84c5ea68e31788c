"""The built-in network models, against the exact power flow."""

import cvxpy as cp
import numpy as np
import pytest
from cases import study_problem

from gridchorus.agents.dso.problem import DSOProblem
from gridchorus.network.balanced.power_flow import solve_power_flow
from gridchorus.network.limits import LIMIT_KINDS, limit_excess
from gridchorus.network.models import network_model


def equations_and_load(model, network="ieee13"):
    problem = study_problem(network=network, horizon__hours=8, horizon__step_minutes=120, fleet__size=10)
    equations = network_model(model).build(DSOProblem(problem.grid).network.inputs)
    return equations, 0.5 * problem.scenario.aggregators.size_kw[:, None] * np.ones(4)


def exact_flow(equations, flexible_kw):
    inputs = equations.inputs
    load_kw = inputs.base_kw.copy()
    np.add.at(load_kw.T, inputs.node, flexible_kw)
    return solve_power_flow(inputs.feeder, load_kw, inputs.base_kvar)


def voltage_error(model, linearise_at):
    equations, load_kw = equations_and_load(model)
    equations.linearise_at(linearise_at * load_kw)
    state = equations._named(equations._solve_linear(equations.form, equations.inputs.by_node(load_kw)))
    return np.sqrt(state.squared_voltage) - exact_flow(equations, load_kw).voltage_pu


def test_lossy_model_is_exact_at_its_last_load_and_close_nearby():
    assert np.abs(voltage_error("lossy", 1.0)).max() < 1e-10
    assert np.abs(voltage_error("lossy", 0.9)).max() < 1e-5


def test_lossless_model_flatters_the_voltage_and_alpha_does_better():
    linear = voltage_error("linear", 1.0)
    alpha = voltage_error("alpha", 1.0)
    assert linear.min() > -1e-12
    assert linear.max() > 3e-4
    assert np.abs(alpha).max() < linear.max()


@pytest.mark.parametrize("model", ["lossy", "alpha", "linear"])
def test_the_convex_form_gives_the_state_at_which_it_was_linearised(model):
    equations, load_kw = equations_and_load(model, "cigre_lv")
    state = equations.linearise_at(load_kw)
    flow = equations.convex_form(cp.Constant(load_kw))
    cp.Problem(cp.Minimize(0), list(flow.constraints.values())).solve(cp.CLARABEL)
    for name, values in vars(state).items():
        np.testing.assert_allclose(getattr(flow, name).value.ravel(), values.ravel(), atol=1e-5, err_msg=name)


def test_each_excess_belongs_to_the_limit_that_is_named():
    equations, load_kw = equations_and_load("lossy", "cigre_lv")
    feeder = equations.inputs.feeder
    flow = exact_flow(equations, 4 * load_kw)
    exact = limit_excess(feeder, flow.voltage_pu, flow.loading)
    excess = equations.state_at(4 * load_kw).excess
    assert excess.shape == (4, len(equations.limits))
    broken = set()
    for (kind, element), values in zip(equations.limits, excess.T, strict=True):
        if kind == "reverse_overload":
            assert (values < 0).all()
            continue
        names = feeder.branch_name if kind == "overload" else feeder.node_name
        np.testing.assert_array_equal(values > 0, exact[:, LIMIT_KINDS.index(kind), names.index(element)] > 0)
        if (values > 0).any():
            broken.add(kind)
    assert broken == {"undervoltage", "overload"}


def test_sensitivities_predict_a_small_change_and_leave_the_linearisation():
    equations, load_kw = equations_and_load("lossy")
    form = equations.form
    change_kw = 1e-3 * load_kw * np.random.default_rng(0).uniform(0, 1, load_kw.shape)
    predicted = np.einsum("clp,pc->cl", equations.sensitivities(load_kw), change_kw)
    found = equations.state_at(load_kw + change_kw).excess - equations.state_at(load_kw).excess
    np.testing.assert_allclose(predicted, found, rtol=1e-3, atol=1e-10)
    assert equations.form is form
