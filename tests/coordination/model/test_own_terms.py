"""Terms that a user writes, at each layer."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from cases import ac_flow, assert_batteries_hold, small_problem, with_scenario

from gridchorus.agents.objectives.aggregator import PeakShaving, Tracking
from gridchorus.agents.objectives.ev import ChargeEarly, Cost, Wear
from gridchorus.agents.objectives.selection import Objectives, Varied
from gridchorus.agents.terms.base import AggregatorTerm, DSOTerm, EVTerm
from gridchorus.coordination.reference.central import Central
from gridchorus.coordination.runtime.base import Runtime
from gridchorus.coordination.solve import solve
from gridchorus.errors import InputError


@dataclass(frozen=True)
class RangeAnxiety(EVTerm):
    def cost(self, view):
        return view.step_hours * cp.sum(cp.pos(12 - view.energy_kwh))

    def constraints(self, view):
        return [view.per_car(view.discharge_kw) * view.step_hours <= 1]


@dataclass(frozen=True)
class Ramps(AggregatorTerm):
    def cost(self, view):
        return cp.sum_squares(cp.diff(view.load_kw)) / view.size_kw

    def constraints(self, view):
        return [view.flexible_kw <= 8]


@dataclass(frozen=True)
class OwnVariable(AggregatorTerm):
    def cost(self, view):
        return cp.sum_squares(view.load_kw - cp.Variable()) / view.size_kw


@dataclass(frozen=True)
class SupplyPeak(DSOTerm):
    def cost(self, view):
        return cp.max(view.power_kw[:, 0])


@pytest.mark.parametrize(
    "layers",
    [
        dict(ev=[Cost(), Wear(), RangeAnxiety(0.01)]),
        dict(aggregator=[Ramps(0.01)]),
        dict(aggregator=[OwnVariable(0.05)]),
        dict(dso=[SupplyPeak(0.1)]),
    ],
)
def test_own_term_reaches_the_central_optimum(layers):
    problem = small_problem(vmin=0.97, **layers)
    loop, central = solve(problem), solve(problem, Central())
    assert loop.status == "optimal"
    assert loop.objective == pytest.approx(central.objective, rel=1e-4)
    assert_batteries_hold(problem, loop)
    assert any("cvxpy path" in note and "range_anxiety" in note for note in loop.notes) == ("ev" in layers)
    if "dso" in layers:
        assert loop.layer_objectives["dso"] == pytest.approx(0.1 * ac_flow(problem, loop).power_kw[:, 0].max())


class Concave(EVTerm):
    def cost(self, view):
        return -cp.sum_squares(view.power_kw)


class Hollow(AggregatorTerm):
    def constraints(self, view):
        return [cp.abs(view.load_kw) >= 1]


class Unsummed(DSOTerm):
    def cost(self, view):
        return view.losses_kw


class Mistyped(EVTerm):
    def cost(self, view):
        return cp.sum(view.power)


class Switched(AggregatorTerm):
    def constraints(self, view):
        return [view.load_kw <= 100 * cp.Variable(boolean=True)]


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        (dict(ev=[Concave()]), "term concave is not convex"),
        (dict(aggregator=[Hollow()]), "constraint 1 of the term hollow is not convex"),
        (dict(aggregator=[Switched()]), "switched is not convex: it has integer"),
        (dict(dso=[Unsummed()]), "unsummed must be one number"),
        (dict(ev=[Mistyped()]), "mistyped raised AttributeError"),
        (dict(aggregator=[Tracking(target_kw=[1.0, 2.0])]), "one for each of the 24 slots"),
        (dict(aggregator=[Varied(PeakShaving(), by_aggregator={"999": None})]), "aggregator '999', which does not"),
        (dict(ev=[Varied(Cost(), by_group={"taxi": None})]), "group 'taxi', which does not"),
    ],
)
def test_bad_term_is_refused_by_name_before_the_runtime_starts(layers, message):
    class Untouched(Runtime):
        def start(self):
            pytest.fail("the runtime was started")

    with pytest.raises(InputError, match=message):
        solve(small_problem(**layers), runtime=Untouched())


def test_wrong_layer_and_negative_weight_are_refused():
    with pytest.raises(InputError, match="ev takes instances of EVTerm"):
        Objectives(ev=[PeakShaving()])
    with pytest.raises(InputError, match=r"peak_shaving\.weight must be"):
        PeakShaving(-1.0)


def test_terms_differ_by_group_within_an_aggregator():
    hurry = Varied(None, by_group={"taxi": ChargeEarly(10.0), "611/taxi": None})
    problem = small_problem(vmin=0.9, ev=[Cost(), Wear(), hurry])
    cars = problem.scenario.sessions
    taxi = np.arange(len(cars)) % 2 == 0
    problem = with_scenario(problem, sessions=replace(cars, group=np.where(taxi, "taxi", "home")))
    solution = solve(problem)
    assert_batteries_hold(problem, solution)
    second_slot = solution.schedule.power_kw[solution.schedule.offset[:-1] + 1]
    hurried = taxi & (cars.aggregator != problem.scenario.aggregators.name.index("611"))
    np.testing.assert_allclose(second_slot[hurried], cars.charge_kw[hurried], atol=1e-6)
    assert second_slot[~hurried].mean() < 0.5 * cars.charge_kw.mean()
