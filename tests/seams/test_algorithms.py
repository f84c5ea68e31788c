"""A user's penalty rule, accelerator, channel, loop and method."""

from dataclasses import dataclass

import numpy as np
import pytest
from own_classes import Damping, Doubling, Rounding

import gridchorus as gc
from gridchorus import extend


class Late(extend.Channel):
    def delay(self, route):
        return 1


@pytest.fixture(scope="module")
def optimum(day):
    return gc.plan(day, coordination="central").objective


def test_a_rule_sets_every_penalty_and_its_own_object_stays_as_it_was(day):
    @dataclass
    class Rising(extend.PenaltyRule):
        steps: int = 0

        def update(self, penalties, report, iteration):
            self.steps += 1
            return extend.Penalties(ev=0.1 * (1 + self.steps), dso=penalties.dso)

    rule = Rising()
    history = gc.plan(day, coordination=gc.SingleLoop(max_iterations=4, penalty=0.1, penalty_rule=rule)).history
    assert history.ev_penalty.tolist() == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert history.dso_penalty.tolist() == [0.1] * 4 and rule.steps == 0


def test_the_default_rule_is_an_ordinary_one(day):
    named = gc.plan(day, coordination=gc.SingleLoop(penalty_rule=extend.ResidualBalancing()))
    assert named.history.ev_penalty.nunique() > 1
    assert named.history.objective.tolist() == gc.plan(day).history.objective.tolist()


def test_a_rule_that_returns_nonsense_is_refused_by_name(day):
    class Vanishing(extend.PenaltyRule):
        def update(self, penalties, report, iteration):
            return penalties.scaled(0)

    with pytest.raises(gc.TermError, match="the penalty rule Vanishing must return"):
        gc.plan(day, coordination=gc.SingleLoop(penalty_rule=Vanishing()))


def test_an_accelerator_that_halves_each_step_equals_half_the_relaxation(day):
    damped = gc.plan(day, coordination=gc.SingleLoop(relaxation=1.8, accelerator=Damping(0.5)))
    plain = gc.plan(day, coordination=gc.SingleLoop(relaxation=0.9))
    assert plain.history.ev_penalty.nunique() > 1
    np.testing.assert_allclose(damped.history.objective, plain.history.objective, rtol=1e-9)


def test_a_fine_channel_keeps_the_optimum_and_a_coarse_one_does_not_pass_for_it(day, optimum):
    fine = gc.plan(day, coordination=gc.SingleLoop(channel=Rounding()))
    assert fine.ok and fine.objective == pytest.approx(optimum, rel=1e-4)
    coarse = gc.plan(day, coordination=gc.SingleLoop(max_iterations=60, channel=Rounding(step_kw=5)))
    assert coarse.status == "iteration_limit" and coarse.about.lower_bound <= optimum


def test_every_message_passes_the_channel_which_may_lose_it(day, optimum):
    seen = set()

    class EveryThird(extend.Channel):
        def transmit(self, message, route):
            seen.add((route.direction, route.aggregator, type(message).__name__))
            return message

        def delay(self, route):
            return np.inf if (route.iteration + route.aggregator) % 3 == 0 else 0

    result = gc.plan(day, coordination=gc.SingleLoop(channel=EveryThird()))
    kinds = {"to_evs": "EVSignal", "from_evs": "EVReport", "to_dso": "DSOSignal", "from_dso": "DSOReport"}
    assert seen == {(direction, row, kind) for direction, kind in kinds.items() for row in range(5)}
    assert result.ok and result.objective == pytest.approx(optimum, rel=1e-4)
    assert result.iterations > gc.plan(day).iterations


def test_a_new_loop_gets_the_history_and_the_certificate(day, optimum):
    @dataclass(frozen=True)
    class LazyDSO(extend.Admm):
        def iterate(self, loop):
            while not loop.finished:
                loop.agents.step_evs(loop.parameters)
                if len(loop.history) % 2 == 0:
                    loop.agents.step_dso(loop.parameters)
                loop.end_iteration(loop.agents.step_aggregators(loop.parameters))

    result = gc.plan(day, coordination=LazyDSO())
    assert result.status == "optimal" and result.about.algorithm == "lazy_dso"
    assert result.about.lower_bound <= optimum <= result.objective <= optimum * (1 + 1e-4)


def test_a_method_without_agents_gets_the_replay_and_the_ac_check(day):
    @dataclass(frozen=True)
    class Halfway(extend.Algorithm):
        def solve(self, run):
            def rule(cohort, data):
                return (cohort.device.baseline_kw(data) + cohort.device.steady_kw(data)) / 2

            return extend.solution_by_rule(run.problem, rule)

    # Under this rule the two baselines owe each car the same energy.
    day = day.replace({"horizon.edges": "cut"})
    halfway, *ends = (gc.plan(day, coordination=each) for each in (Halfway(), "uncoordinated", "constant"))
    np.testing.assert_allclose(halfway.slots.ev_kw, (ends[0].slots.ev_kw + ends[1].slots.ev_kw) / 2)
    assert "undervoltage" in set(halfway.violations.kind)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coordination.penalty_rule": Doubling(), "coordination.adaptive": False}, "both set the rule"),
        ({"coordination.accelerator": Damping(), "links.loss": 0.1}, "accelerator needs perfect links"),
        ({"coordination": "nested", "coordination.channel": Late()}, "channel needs coordination=single_loop"),
        ({"coordination.penalty_rule": "spectal"}, "residual_balancing, spectral or a PenaltyRule"),
        ({"coordination.penalty_rule": Damping()}, "PenaltyRule"),
    ],
)
def test_what_does_not_go_together_is_refused(day, keys, message):
    with pytest.raises(gc.SettingError, match=message):
        gc.plan(day.replace(keys))


@pytest.mark.parametrize(
    ("key", "base", "methods", "message"),
    [
        ("accelerator", extend.Accelerator, {"extrapolate": lambda self, *states: None}, "Faulty returns must have"),
        (
            "channel",
            extend.Channel,
            {"transmit": lambda self, message, route: None},
            "Faulty must return the same kind",
        ),
        ("channel", extend.Channel, {"delay": lambda self, route: -1}, "Faulty must return a number"),
        ("penalty_rule", extend.PenaltyRule, {"__init__": lambda self, factor=2: None}, "factor, which is no field"),
    ],
)
def test_a_faulty_part_is_refused_by_name(day, key, base, methods, message):
    with pytest.raises(gc.TermError, match=message):
        gc.plan(day.replace({f"coordination.{key}": type("Faulty", (base,), methods)()}))
