"""The spectral penalty, and the secants that it reads."""

from dataclasses import dataclass, replace

import pytest

import gridchorus as gc
from gridchorus import extend
from gridchorus.agents.messages import Residuals, Secants
from gridchorus.coordination.runtime.base import Layout
from gridchorus.coordination.solve import solve

DAY = {"horizon.step_minutes": 60, "network.vmin": 0.978, "forecast": "perfect", "scale": 0.1}
REPORT = extend.IterationReport({}, 0.0, 0.0, 0.0, 0, Residuals(), Residuals())
CURVATURE_4 = extend.Secant(power=1, price=16, product=4)


@pytest.mark.parametrize(
    ("secants", "iteration", "penalty"),
    [
        (Secants(evs=CURVATURE_4, ev_targets=extend.Secant(power=1, price=81, product=9)), 3, 6),
        (Secants(evs=CURVATURE_4, ev_targets=extend.Secant(power=1, price=81, product=1)), 3, 4),
        # Steepest descent gives 8 and minimum gradient 2, which is too far apart for the latter.
        (Secants(evs=extend.Secant(power=1, price=16, product=2)), 3, 7),
        (Secants(evs=extend.Secant(power=1, price=16, product=-4)), 3, 1),
        (Secants(), 3, 1),
        (Secants(evs=CURVATURE_4), 100, 2),
    ],
)
def test_the_rule_worked_by_hand(secants, iteration, penalty):
    new = gc.SpectralPenalty().update(extend.Penalties(ev=1, dso=3), replace(REPORT, secants=secants), iteration)
    assert (new.ev, new.dso) == pytest.approx((penalty, 3 * penalty))


class Sharded(gc.LocalRuntime):
    def arrange(self, names, cars, compiled):
        return [Layout((0, 1), 3), Layout((2, 3, 4), 2)]


def test_secants_find_a_known_curvature_on_any_sharding_and_change_no_iterate():
    seen = []

    @dataclass
    class Watching(extend.PenaltyRule):
        secants_every = 2

        def update(self, penalties, report, iteration):
            seen.append(report.secants)
            return penalties

    problem = gc.study(DAY | {"dso": "none", "network.vmin": 0.9, "aggregator": "none"}).problem
    watched = solve(problem, gc.SingleLoop(penalty_rule=Watching(), max_iterations=4))
    assert watched.objective == solve(problem, gc.SingleLoop(adaptive=False, max_iterations=4)).objective
    first, skipped, secants = seen
    assert first == Secants() and skipped is None
    # Wear has this curvature, and a car's limits can only add to it.
    solver = problem.cohorts[0].device.solver(problem.batch(problem.cohorts[0]).data(problem.day))
    assert secants.evs.product / secants.evs.power >= 2 * solver.prices.quadratic_per_kwh * (1 - 1e-9) > 0
    assert secants.dso.product == pytest.approx(0, abs=1e-12)

    solve(problem, gc.SingleLoop(penalty_rule=Watching(), max_iterations=4), Sharded())
    for name, secant in vars(secants).items():
        assert vars(getattr(seen[-1], name)) == pytest.approx(vars(secant), abs=1e-12)


@pytest.mark.parametrize("form", [gc.SingleLoop, gc.Nested])
def test_it_recovers_from_a_bad_first_penalty(form):
    problem = gc.study(DAY).problem
    solution = solve(problem, form(penalty=1e-4, penalty_rule="spectral"))
    assert solution.status == "optimal" and solution.penalty > 1e-3
    assert solution.objective == pytest.approx(solve(problem).objective, rel=1e-4)


def test_each_rule_has_a_name_and_is_stored_by_its_public_one():
    for name, rule in {"spectral": gc.SpectralPenalty(), "residual_balancing": gc.ResidualBalancing()}.items():
        as_option = gc.Settings().replace(coordination=name)
        as_key = gc.Settings().replace({"coordination.penalty_rule": name})
        assert as_option.coordination == as_key.coordination == gc.SingleLoop(penalty_rule=rule)
        assert f"gridchorus.{type(rule).__name__}" in as_key.to_yaml()
    with pytest.raises(gc.SettingError, match=r"penalty_rule\.every must be at least 1"):
        gc.Settings().replace({"coordination": "spectral", "coordination.penalty_rule.every": 0})


def test_on_impossible_limits_it_does_not_claim_the_least_violation():
    solution = solve(gc.study(DAY | {"network.vmin": 0.995}).problem, gc.SingleLoop(penalty_rule="spectral"))
    assert solution.status == "infeasible" and "may find a smaller one" in " ".join(solution.notes)
