from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cases import (
    assert_batteries_hold,
    horizon_of,
    lowest_voltage,
    sessions_of,
    small_problem,
    study_problem,
    with_scenario,
)

from gridchorus.agents.objectives.aggregator import PeakShaving
from gridchorus.agents.objectives.dso import Losses, VoltageDeviation
from gridchorus.agents.objectives.ev import Cost, Wear
from gridchorus.agents.objectives.selection import Objectives
from gridchorus.coordination.admm.algorithms import Exchange, Nested, SingleLoop
from gridchorus.coordination.reference.baselines import Constant, Uncoordinated
from gridchorus.coordination.reference.central import Central
from gridchorus.coordination.runtime.local import LocalRuntime
from gridchorus.coordination.solve import solve
from gridchorus.errors import InputError


@pytest.fixture(scope="module")
def central():
    return solve(small_problem(), Central())


def test_default_day_needs_no_tuning_and_beats_uncoordinated_charging():
    problem = study_problem()
    loop, central, selfish = solve(problem), solve(problem, Central()), solve(problem, Uncoordinated())
    assert loop.status == "optimal"
    assert len(loop.history) <= 40
    assert loop.objective == pytest.approx(central.objective, rel=1e-4)
    base, price = problem.grid.data.base_kw.sum(axis=1), problem.scenario.prices.import_per_kwh
    assert loop.ev_kw.sum(axis=0) @ price < selfish.ev_kw.sum(axis=0) @ price
    assert (base + loop.ev_kw.sum(axis=0)).max() < (base + selfish.ev_kw.sum(axis=0)).max()
    assert lowest_voltage(problem, selfish) < 0.97 <= lowest_voltage(problem, loop)


@pytest.mark.parametrize(
    "algorithm",
    [
        SingleLoop(order="thesis"),
        SingleLoop(penalty=0.2, dso_penalty=0.1, adaptive=False),
        SingleLoop(relaxation=1.0),
        SingleLoop(penalty=1e3),
        SingleLoop(penalty=1e-5),
        Nested(),
    ],
)
def test_each_form_of_the_loop_reaches_the_central_optimum(algorithm, central):
    problem = small_problem()
    solution = solve(problem, algorithm)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(central.objective, rel=1e-4)
    assert lowest_voltage(problem, solution) == pytest.approx(problem.feeder.vmin, abs=3e-4)
    if not algorithm.adaptive:
        assert {(row.ev_penalty, row.dso_penalty) for row in solution.history} == {(0.2, 0.1)}


def test_exchange_reaches_the_optimum_without_a_network():
    free = solve(small_problem(vmin=0.5, dso=[]), Central())
    assert solve(small_problem(), Exchange()).objective == pytest.approx(free.objective, rel=1e-4)


@pytest.mark.parametrize("model", ["alpha", "linear"])
def test_other_network_models_reach_their_central_optimum(model):
    problem = replace(small_problem(), model=model)
    assert solve(problem).objective == pytest.approx(solve(problem, Central()).objective, rel=1e-4)


def test_optimum_is_that_of_an_independent_cone_model():
    """Dense and second-order-cone, with sending-end flows: it shares no equation's code with the agents."""
    problem = small_problem(ev=[Cost(), Wear(quadratic_per_kwh=0.0)], aggregator=[], dso=[Losses(0.5)])
    cars, horizon, feeder, grid = problem.scenario.sessions, problem.scenario.horizon, problem.feeder, problem.grid
    until, since = (
        np.minimum(horizon.edges[1:], cars.departure[:, None]),
        np.maximum(horizon.edges[:-1], cars.arrival[:, None]),
    )
    share = np.maximum((until - since) / np.timedelta64(1, "h"), 0)
    charge, discharge = cp.Variable(share.shape, nonneg=True), cp.Variable(share.shape, nonneg=True)
    gain = np.diag(cars.charge_efficiency) @ charge - np.diag(1 / cars.discharge_efficiency) @ discharge
    energy = cars.initial_kwh[:, None] + cp.cumsum(gain, axis=1)
    reach = cars.initial_kwh + cars.charge_kw * cars.charge_efficiency * share.sum(axis=1)
    rules = [charge <= cars.charge_kw[:, None] * share, discharge <= cars.discharge_kw[:, None] * share]
    rules += [
        energy >= cars.min_kwh[:, None],
        energy <= cars.max_kwh[:, None],
        energy[:, -1] == np.minimum(cars.target_kwh, reach),
    ]

    base, nodes = 100.0, len(feeder)
    p, q, current, v = (cp.Variable((nodes, horizon.slots)) for _ in range(4))
    r, x = base * feeder.resistance, base * feeder.reactance
    load = (grid.data.base_kw.T + np.eye(nodes)[:, grid.node[cars.aggregator]] @ (charge - discharge)) / base
    rules += [v[0] == feeder.gain[0], v[1:] >= feeder.vmin**2]
    for n in range(1, nodes):
        above, below, shunt = v[feeder.parent[n]], (feeder.parent == n) * 1.0, feeder.shunt_kva[n] / base
        rules += [
            p[n] == load[n] + shunt.real * v[n] + below @ p + r[n] * current[n],
            q[n] == grid.data.base_kvar[:, n] / base + shunt.imag * v[n] + below @ q + x[n] * current[n],
            v[n] == above - 2 * (r[n] * p[n] + x[n] * q[n]) + (r[n] ** 2 + x[n] ** 2) * current[n],
            cp.SOC(current[n] + above, cp.vstack([2 * p[n], 2 * q[n], current[n] - above])),
        ]
    prices = problem.scenario.prices
    cost = cp.sum(charge @ prices.import_per_kwh - discharge @ prices.export_per_kwh) + 0.01 * cp.sum(
        charge + discharge
    )
    optimum = cp.Problem(cp.Minimize(cost + 0.5 * base * cp.sum(r[1:] @ current[1:])), rules).solve(solver=cp.CLARABEL)

    solution = solve(problem)
    assert lowest_voltage(problem, solution) == pytest.approx(feeder.vmin, abs=3e-4)
    assert solution.objective == pytest.approx(optimum, rel=1e-4)
    assert solution.lower_bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("model", ["lossy", "linear"])
@pytest.mark.parametrize("iterations", [1, 2, 4, 8])
def test_lower_bound_holds_long_before_convergence(model, iterations):
    problem = replace(small_problem(), model=model)
    early = solve(problem, SingleLoop(max_iterations=iterations))
    assert early.status == "iteration_limit"
    assert early.lower_bound <= solve(problem, SingleLoop(tolerance=1e-6)).objective
    assert_batteries_hold(problem, early)


def test_prices_are_the_central_problems_duals(central):
    loop = solve(small_problem(), SingleLoop(tolerance=1e-7))
    assert central.network_per_kwh.max() > 0.02
    np.testing.assert_allclose(loop.network_per_kwh, central.network_per_kwh, atol=2e-4)
    np.testing.assert_allclose(loop.coordination_per_kwh, central.coordination_per_kwh, atol=2e-4)


@pytest.mark.parametrize("factor", [100, 0.01])
@pytest.mark.parametrize("layer", range(3))
@pytest.mark.parametrize(
    ("network", "vmin"), [("ieee13", None), ("ieee13", 0.978), ("case33bw", None), ("case33bw", 0.966)]
)
def test_any_layers_weight_may_change_a_hundredfold(network, vmin, layer, factor):
    ev, aggregator, dso = (factor if layer == each else 1 for each in range(3))
    problem = study_problem(network=network)
    objectives = Objectives([Cost(ev), Wear(ev)], [PeakShaving(0.05 * aggregator)], [VoltageDeviation(10 * dso)])
    solution = solve(
        replace(problem, objectives=objectives, feeder=replace(problem.feeder, vmin=vmin or problem.feeder.vmin))
    )
    assert solution.status == "optimal"
    assert len(solution.history) <= 73


@pytest.mark.parametrize(
    ("network", "vmin"), [("ieee13", 0.97), ("ieee13", 0.978), ("case33bw", 0.95), ("case33bw", 0.966)]
)
def test_purely_linear_costs_under_a_binding_limit(network, vmin):
    problem = study_problem(network=network)
    problem = replace(problem, objectives=Objectives([Cost()], [], []), feeder=replace(problem.feeder, vmin=vmin))
    solution = solve(problem, SingleLoop(tolerance=1e-3, max_iterations=500))
    assert solution.status == "optimal"
    assert vmin - 1e-6 <= lowest_voltage(problem, solution) <= vmin + 1e-3


def test_callback_sees_every_row_and_can_stop_the_run():
    rows = []
    solution = solve(small_problem(), callback=lambda row: rows.append(row) or row.iteration == 3)
    assert solution.status == "iteration_limit"
    assert tuple(rows) == solution.history
    assert [row.iteration for row in rows] == [1, 2, 3]
    assert rows[0].bytes < rows[1].bytes


def test_warm_start_saves_most_iterations():
    cold = solve(small_problem())
    warm = solve(small_problem(), warm_start=cold)
    assert warm.status == "optimal"
    assert len(warm.history) <= len(cold.history) / 2


def test_warm_start_with_other_slots_is_refused():
    with pytest.raises(InputError, match="do not line up"):
        solve(study_problem(), warm_start=solve(small_problem()))


def test_threads_do_not_change_the_answer():
    problem = study_problem(scale=10)
    with LocalRuntime(1) as one, LocalRuntime(3) as three:
        alone, shared = solve(problem, runtime=one), solve(problem, runtime=three)
    np.testing.assert_allclose(shared.schedule.power_kw, alone.schedule.power_kw, atol=1e-7)


@pytest.mark.parametrize(("algorithm", "power"), [(Uncoordinated(), [2, 4, 2, 0, 0]), (Constant(), [1, 2, 2, 2, 1])])
def test_baselines_by_hand(algorithm, power):
    problem = small_problem()
    horizon = replace(horizon_of(24), start=problem.scenario.horizon.start)
    car = sessions_of(horizon, [0.5], [4.5], charge_efficiency=0.5)
    solution = solve(with_scenario(problem, sessions=car), algorithm)
    assert solution.status == "baseline"
    np.testing.assert_allclose(solution.schedule.power_kw, power)


@pytest.mark.parametrize("setting", [dict(tolerance=0), dict(relaxation=2), dict(penalty=-1), dict(order="random")])
def test_bad_settings_are_named(setting):
    with pytest.raises(InputError, match=f"coordination.{next(iter(setting))} must be"):
        SingleLoop(**setting)
