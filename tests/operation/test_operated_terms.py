"""Terms in an operated day: what they carry into re-plans, what they bill, and the caps that they set."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytest
from operation_cases import evening, feeder

import gridchorus as gc
from gridchorus.agents.objectives.ev import Cost, Wear
from gridchorus.agents.objectives.selection import Objectives, Varied
from gridchorus.agents.terms.base import AggregatorTerm, DSOTerm, EVTerm
from gridchorus.agents.terms.coefficients import EVCoefficients
from gridchorus.coordination.model.problem import Problem
from gridchorus.errors import SettingError, TermError
from gridchorus.operation.control.controller import Controller
from gridchorus.operation.control.terms import carried_over
from gridchorus.operation.settings import OperationSettings
from gridchorus.operation.simulation.bill_lines import bill_lines
from gridchorus.operation.simulation.experiment import Experiment
from gridchorus.operation.simulation.plant import Realisation

SMALL = {"forecast": "yesterday", "fleet.size": 30, "horizon.step_minutes": 120, "operation.step_seconds": 1200}
SETTINGS = OperationSettings(step_seconds=600)


@dataclass(frozen=True)
class Fee(EVTerm):
    """A fee on each kWh charged. It notes the slot from which it is planned."""

    per_kwh: float = 0.02
    line: str = "network_fee_cost"
    first_slot: int = 0

    def cost(self, view):
        return self.per_kwh * view.step_hours * view.charge_kw.sum()

    def coefficients(self, data):
        return EVCoefficients(charge_per_kwh=self.per_kwh)

    def bill_lines(self, data, metered):
        return {self.line: self.per_kwh * data.batteries.total(metered.charged_kwh)}

    def carry_over(self, past):
        return replace(self, first_slot=past.slot)


@dataclass(frozen=True)
class CapBySlot(AggregatorTerm):
    """An import cap with one value a slot."""

    import_kw: Any = None

    def limits_kw(self, data):
        return -np.inf, self.by_slot("import_kw", data)


def operated(objectives, policy, watch=None):
    experiment = Experiment(Realisation(evening(1)), feeder(), lambda _: evening(0), objectives=objectives)
    return experiment.run(replace(SETTINGS, policy=policy), watch=watch)


def test_a_users_term_is_carried_into_every_replan_and_billed_to_its_own_cars():
    planned_from = []

    def watch(slot, controller):
        planned_from.append(controller.plan.problem.objectives.of_ev("far", None)[-1].first_slot)

    objectives = Objectives(ev=[Cost(), Wear(), Varied(None, {"far": Fee(weight=3)})])
    settlement = operated(objectives, "replan", watch).settlement
    evs = settlement.evs
    assert planned_from == list(range(24))
    fee = np.where(evs["aggregator"] == "far", 0.02 * evs["charged_kwh"], 0)
    assert fee.any() and evs["network_fee_cost"].tolist() == pytest.approx(fee)
    assert settlement.aggregators["network_fee_cost"].tolist() == pytest.approx([0, fee.sum()])
    for figures in (evs, settlement.aggregators, settlement.totals):
        parts = sum(figures[name] for name in ("energy_cost", "deviation_charge", "wear_cost", "network_fee_cost"))
        np.testing.assert_allclose(figures["total_cost"], parts)


def test_a_users_line_is_a_metric_and_wear_cost_stays_without_a_term_for_it():
    result = gc.operate(SMALL | {"ev": ["cost", Fee()], "operation.policy": "least_laxity"})
    totals = result.documents["settlement"]["totals"]
    assert result.metrics["network_fee_cost"] == totals["network_fee_cost"]
    assert totals["network_fee_cost"] == pytest.approx(0.02 * totals["charged_kwh"])
    assert result.metrics["wear_cost"] == 0


def test_a_line_cannot_take_the_name_of_any_other_figure():
    result = gc.operate(SMALL | {"operation.policy": "least_laxity"})
    names = {*result.metrics, *result.documents["settlement"]["totals"]}
    names |= {*result.tables["settlement_by_ev"], *result.tables["settlement_by_aggregator"]}
    meters = operated(Objectives(), "uncoordinated").played.meters
    for name in names - {"wear_cost"}:
        with pytest.raises(TermError, match=f"fee cannot call a bill line {name}"):
            bill_lines(Problem(evening(1), feeder(), Objectives(ev=[Fee(line=name)])), meters)


def test_a_line_needs_an_amount_for_each_car():
    class Lump(EVTerm):
        """Bills one number for all cars."""

        def bill_lines(self, data, metered):
            return {"lump_cost": 1.0}

    with pytest.raises(TermError, match="one finite amount for each car"):
        operated(Objectives(ev=[Cost(), Lump()]), "uncoordinated")


def test_a_plan_and_its_perfect_operation_have_the_same_wear_cost_whatever_the_weights():
    keys = SMALL | {"forecast": "perfect", "ev": ["cost", "wear", "rate_wear"]}
    keys |= {"ev.wear.weight": 3, "ev.rate_wear.weight": 0.25}
    plan = gc.plan(keys)
    day = gc.operate(keys | {"operation.policy": "perfect"})
    assert plan.metrics["wear_cost"] > 1
    assert day.documents["settlement"]["totals"]["wear_cost"] == pytest.approx(plan.metrics["wear_cost"], rel=1e-9)
    assert day.metrics["wear_cost"] == pytest.approx(plan.metrics["wear_cost"], rel=1e-9)


def test_terms_of_all_layers_are_cut_before_they_are_carried_and_shared_ones_stay_shared():
    @dataclass(frozen=True)
    class Seen(DSOTerm):
        """Notes what it is shown."""

        profile: Any = None
        seen: tuple = ()

        def carry_over(self, past):
            return replace(self, seen=(len(self.profile), past.slot, past.horizon.slots))

    wear = Wear()
    fee = Fee()
    objectives = Objectives(ev=[wear, Varied(fee, {"far": fee})], dso=[Seen(profile=np.arange(24))])
    carried = carried_over(objectives, evening(0), 18, np.zeros(2))
    near_wear, near_fee = carried.of_ev("near", None)
    far_wear, far_fee = carried.of_ev("far", None)
    assert near_wear is far_wear is wear
    assert near_fee is far_fee and near_fee.first_slot == 18
    assert carried.dso[0].seen == (6, 18, 24)


def test_a_carry_over_that_returns_no_term_is_named():
    class Forgetful(AggregatorTerm):
        """Forgets to return itself."""

        def carry_over(self, past):
            pass

    with pytest.raises(TermError, match=r"forgetful\.carry_over must return"):
        carried_over(Objectives(aggregator=[Forgetful()]), evening(0), 1, np.zeros(2))


def test_a_term_of_any_layer_can_refuse_to_be_planned_again():
    class Once(DSOTerm):
        """Holds for one plan only."""

        def check_replanning(self):
            raise SettingError("once cannot be operated")

    objectives = Objectives(dso=[Once()])
    with pytest.raises(SettingError, match="once cannot be operated"):
        Controller(feeder(), objectives)
    with pytest.raises(SettingError, match="once cannot be operated"):
        Controller(feeder()).commit(evening(0), objectives=objectives)
    Controller(feeder(), objectives, OperationSettings(policy="least_laxity"))


@pytest.mark.parametrize("policy", ["uncoordinated", "least_laxity", "replan"])
def test_a_cap_that_varies_by_slot_is_held_and_judged_by_slot(policy):
    actual = evening(1)
    base_kw = actual.load.power_kw[0]
    cap_kw = np.full(24, 500.0)
    tight = np.isin(np.arange(24), [5, 6, 14])
    cap_kw[tight] = base_kw[tight] + 2
    experiment = Experiment(
        realisation=Realisation(actual),
        feeder=feeder(resistance=(0, 1e-6, 1e-6)),
        outlook=lambda _: replace(evening(0), load=actual.load),
        objectives=Objectives(aggregator=[Varied(None, {"near": CapBySlot(import_kw=cap_kw)})]),
    )
    run = experiment.run(replace(SETTINGS, policy=policy))

    load_kw = np.repeat(base_kw, 3) + run.played.steps.ev_kw[:, 0]
    beyond = load_kw > np.repeat(cap_kw, 3) + 0.01
    assert load_kw.max() > cap_kw[tight].max() + 1
    assert beyond.any() == (policy == "uncoordinated")
    assert (run.limits.outside_by_aggregator[:, 0] == beyond).all()
    assert run.settlement.aggregators["hours_outside_limits"].tolist() == pytest.approx([beyond.sum() / 6, 0])
    assert (run.solution.import_cap_kw[0] == cap_kw).all()
