from dataclasses import replace

import numpy as np
import pytest
from cases import ac_flow, assert_batteries_hold, lowest_voltage, small_problem, study_problem, with_scenario
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from gridchorus.agents.objectives.aggregator import ConnectionCap, PeakShaving
from gridchorus.agents.objectives.dso import Losses, VoltageDeviation
from gridchorus.agents.objectives.ev import Cost, Wear
from gridchorus.agents.objectives.selection import Objectives
from gridchorus.coordination.admm.algorithms import Nested, SingleLoop
from gridchorus.coordination.reference.baselines import Constant, Uncoordinated
from gridchorus.coordination.reference.central import Central
from gridchorus.coordination.solve import solve
from gridchorus.network.balanced.power_flow import solve_power_flow


def priced(problem, price):
    return with_scenario(problem, prices=replace(problem.scenario.prices, import_per_kwh=price, export_per_kwh=price))


@pytest.mark.parametrize("ev", [[Cost()], [Cost(), Wear()]])
def test_negative_prices_never_rely_on_charging_while_discharging(ev):
    problem = priced(small_problem(vmin=0.97, ev=ev), np.where(np.arange(24) < 8, 0.1, -0.5) + 0.002 * np.arange(24))
    loop, central = solve(problem), solve(problem, Central())
    assert (loop.status, central.status) == ("optimal", "optimal")
    assert "one direction a slot" in loop.notes[0]
    for solution in (loop, central):
        assert_batteries_hold(problem, solution)
        assert lowest_voltage(problem, solution) >= 0.97 - 1e-6
        assert loop.lower_bound <= solution.objective
    assert loop.objective == pytest.approx(central.objective, rel=1e-3)


@pytest.mark.parametrize("algorithm", [SingleLoop(), Nested(), Central()])
@pytest.mark.parametrize("vmin", [0.985, 0.999])
def test_a_limit_that_cannot_be_met_is_broken_less_than_by_any_baseline(algorithm, vmin):
    problem = small_problem(vmin=vmin)
    solution = solve(problem, algorithm)
    assert solution.status == "infeasible"
    assert len(solution.history) <= (1500 if isinstance(algorithm, Nested) else 250)
    assert_batteries_hold(problem, solution)
    assert vmin > lowest_voltage(problem, solution) > lowest_voltage(problem, solve(problem, Constant()))


@pytest.mark.parametrize("algorithm", [SingleLoop(), Central()])
def test_a_cap_that_cannot_be_met(algorithm):
    problem = small_problem(vmin=0.9, aggregator=[PeakShaving(), ConnectionCap(import_kw=6.0)])
    solution = solve(problem, algorithm)
    assert solution.status == "infeasible"
    assert_batteries_hold(problem, solution)


@pytest.mark.parametrize("algorithm", [SingleLoop(), Central(), Uncoordinated()])
@pytest.mark.parametrize("cars", [0, 1])
def test_fleets_that_leave_aggregators_empty(algorithm, cars):
    problem = small_problem(vmin=0.97)
    problem = with_scenario(problem, sessions=problem.scenario.sessions.take(slice(cars)))
    solution = solve(problem, algorithm)
    assert solution.status in ("optimal", "baseline")
    assert_batteries_hold(problem, solution)


def test_base_load_alone_breaks_the_limit_with_no_car_to_help():
    problem = small_problem(vmin=0.99)
    solution = solve(with_scenario(problem, sessions=problem.scenario.sessions.take(slice(0))))
    assert solution.status == "infeasible"
    assert len(solution.history) <= 20


def test_no_objective_at_all_gives_a_schedule_within_the_limits():
    problem = small_problem(ev=[], aggregator=[], dso=[])
    solution = solve(problem)
    assert solution.status == "optimal"
    assert lowest_voltage(problem, solution) >= problem.feeder.vmin - 1e-6


def test_a_rating_binds_in_ac():
    problem = study_problem(network="cigre_lv", fleet__size=60, horizon__step_minutes=60)
    problem = replace(problem, objectives=Objectives([Cost(), Wear(0.1)], [], []))
    data, wanted = problem.grid.data, ac_flow(problem, solve(problem)).loading.max(axis=0)
    tighter = np.maximum(
        0.8 * wanted, 0.02 + solve_power_flow(problem.feeder, data.base_kw, data.base_kvar).loading.max(axis=0)
    )
    ratings = {end: getattr(problem.feeder, end) * tighter for end in ("upper_rating_kva", "lower_rating_kva")}
    problem = replace(problem, feeder=replace(problem.feeder, **ratings))
    loop = solve(problem)
    assert loop.status == "optimal"
    assert 0.999 < ac_flow(problem, loop).loading.max() <= 1 + 1e-6
    assert loop.objective == pytest.approx(solve(problem, Central()).objective, rel=1e-4)


def test_limits_hold_over_a_band_of_base_load():
    problem = small_problem(vmin=0.976)
    load = problem.scenario.load
    banded = with_scenario(problem, load=replace(load, low_kw=load.power_kw - 1, high_kw=load.power_kw + 1))
    solution, data = solve(banded), problem.grid.data
    high = problem.feeder.by_node(load.bus, load.power_kw + 1) + problem.feeder.by_node(
        problem.scenario.aggregators.bus, solution.ev_kw
    )
    assert solution.status == "optimal"
    assert 0.976 - 1e-6 <= solve_power_flow(problem.feeder, high, data.base_kvar).voltage_pu.min() <= 0.9764


@settings(max_examples=8, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32))
def test_random_days_agree_with_the_central_solve(seed):
    random = np.random.default_rng(seed)
    ev, aggregator, dso = 10 ** random.uniform(-2, 1, 3)
    problem = small_problem(
        vmin=random.uniform(0.972, 0.981),
        ev=[Cost(), Wear(ev)],
        aggregator=[PeakShaving(0.05 * aggregator)],
        dso=[VoltageDeviation(10 * dso), Losses(0.1 * dso)],
    )
    problem = priced(problem, random.uniform(0.01, 0.3, 24))
    loop, central = solve(problem), solve(problem, Central())
    assert loop.status == central.status
    assert_batteries_hold(problem, loop)
    if central.status == "optimal":
        assert loop.objective == pytest.approx(central.objective, rel=1e-4)


def test_linear_costs_do_not_cycle_around_the_tangent_of_a_binding_rating(data):
    prices = {"prices": "file", "prices__path": str(data / "prices/entsoe_DE-LU_2024_old_export.csv")}
    day = {"horizon__timezone": "Europe/Berlin", "horizon__start": "2024-05-11T12:00", "seed": 106}
    terms = {"ev": "cost", "aggregator": "energy_cost", "dso": "substation_flattening"}
    problem = study_problem(network="cigre_lv", **prices, **day, **terms)
    solution = solve(problem, SingleLoop(max_iterations=300))
    assert solution.status == "optimal"
    assert 0.999 < ac_flow(problem, solution).loading.max() <= 1 + 1e-6
