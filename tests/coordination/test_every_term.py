"""Every term goes through the single loop, against the central optimum."""

import pytest
from cases import assert_batteries_hold, lowest_voltage, small_problem

from gridchorus.agents.aggregator_terms import ConnectionCap, DemandCharge, EnergyCost, PeakShaving, Tracking
from gridchorus.agents.dso_terms import Losses, SubstationFlattening, VoltageDeviation
from gridchorus.agents.ev_terms import Carbon, ChargeEarly, Cost, Wear
from gridchorus.agents.objectives import Varied
from gridchorus.coordination.algorithms import Central
from gridchorus.coordination.evaluate import evaluate
from gridchorus.coordination.solve import solve

OBJECTIVES = {
    "default": {},
    "cost": dict(ev=[Cost()]),
    "wear": dict(ev=[Wear()]),
    "charge_early": dict(ev=[ChargeEarly(), Wear()]),
    "carbon": dict(ev=[Carbon(), Wear()]),
    "no_ev_term": dict(ev=[]),
    "energy_cost": dict(ev=[Wear()], aggregator=[EnergyCost()]),
    "demand_charge": dict(aggregator=[DemandCharge()]),
    "tracking": dict(aggregator=[Tracking(target_kw=[8.0] * 12 + [12.0] * 12)]),
    "connection_cap": dict(aggregator=[ConnectionCap(import_kw=12.5)]),
    "cap_on_the_cvxpy_path": dict(aggregator=[DemandCharge(1e-4), ConnectionCap(import_kw=12.5)]),
    "voltage_deviation": dict(aggregator=[], dso=[VoltageDeviation(100.0, reference_pu=0.99)]),
    "losses": dict(aggregator=[], dso=[Losses(1.0)]),
    "substation_flattening": dict(aggregator=[], dso=[SubstationFlattening()]),
    "limits_alone": dict(aggregator=[], dso=[]),
    "varied": dict(
        ev=[Cost(), Varied(Wear(), by_aggregator={"611": Wear(per_kwh=0.2), "646": None})],
        aggregator=[Varied(PeakShaving(), by_aggregator={"675": DemandCharge()})],
    ),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_single_loop_reaches_the_central_optimum(name):
    problem = small_problem(**OBJECTIVES[name])
    loop, central = solve(problem), solve(problem, Central())
    assert (loop.status, central.status) == ("optimal", "optimal")
    assert loop.objective == pytest.approx(central.objective, rel=1e-4)
    assert loop.lower_bound <= central.objective + 1e-6 * abs(central.objective)
    for solution in (loop, central):
        assert_batteries_hold(problem, solution)
        assert lowest_voltage(problem, solution) >= problem.feeder.vmin - 1e-6
        if problem.cases == 1 and not problem.devices:
            assert evaluate(problem, solution.schedule) == pytest.approx(solution.layer_objectives, rel=1e-5, abs=1e-6)
