"""Every term goes through the single loop, against the central optimum."""

from dataclasses import replace

import numpy as np
import pytest
from cases import assert_batteries_hold, lowest_voltage, small_problem, with_scenario

from gridchorus.agents.objectives.aggregator import ConnectionCap, DemandCharge, EnergyCost, PeakShaving, Tracking
from gridchorus.agents.objectives.battery import V2H, RateWear, V2GOffer
from gridchorus.agents.objectives.dso import Losses, SubstationFlattening, VoltageDeviation
from gridchorus.agents.objectives.ev import Carbon, ChargeEarly, Cost, Wear
from gridchorus.agents.objectives.price_risk import PriceRisk
from gridchorus.agents.objectives.reserve import Reserve
from gridchorus.agents.objectives.selection import Objectives, Varied
from gridchorus.agents.objectives.site import Site
from gridchorus.agents.objectives.transformer import TransformerAgeing
from gridchorus.app.config.groups import options
from gridchorus.app.config.settings import Settings
from gridchorus.coordination.model.evaluate import evaluate
from gridchorus.coordination.reference.central import Central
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
    "rate_wear": dict(ev=[Cost(), RateWear(c_rates=(0.05, 0.1, 2.0))]),
    "v2h": dict(ev=[Cost(), Wear(), V2H()]),
    "v2g_offer": dict(ev=[Cost(), V2GOffer(spread_per_kwh=0.09)]),
    "price_risk": dict(aggregator=[PriceRisk(budget_hours=4.5)]),
    "reserve": dict(
        aggregator=[
            PeakShaving(),
            Varied(None, by_aggregator={"611": Reserve(), "675": Reserve(up_per_kw_hour=0.03, symmetric=False)}),
        ]
    ),
    "transformer_ageing": dict(dso=[TransformerAgeing(substation_kva=55.0, cap_c=79.0)]),
    "site_pv": dict(ev=[Wear()], aggregator=[Site(pv_kw=40.0, export_kw=2.0, sell_discount=0.2)]),
    "site_battery": dict(ev=[Wear()], aggregator=[Site(battery_kwh=10.0, battery_kw=15.0, sell_discount=0.2)]),
    "site_fast_chargers": dict(ev=[Wear()], aggregator=[Site(fast_chargers=1, fast_charger_kw=11.0, import_kw=15.0)]),
    "site_with_reserve": dict(
        aggregator=[
            PeakShaving(),
            Varied(None, by_aggregator={"675": Site(pv_kw=10.0, battery_kwh=10.0)}),
            Varied(None, by_aggregator={"675": Reserve()}),
        ]
    ),
}


def with_sellers(problem):
    """Every third car arrives with its target, and may leave with what it would have come with."""
    cars = problem.scenario.sessions
    sells, energies = np.arange(len(cars)) % 3 == 0, np.array([cars.initial_kwh, cars.target_kwh])
    initial, target = np.where(sells, energies[::-1], energies)
    return with_scenario(problem, sessions=replace(cars, initial_kwh=initial, target_kwh=target))


@pytest.mark.parametrize("name", OBJECTIVES)
def test_single_loop_reaches_the_central_optimum(name):
    problem = small_problem(**OBJECTIVES[name])
    if name == "v2g_offer":
        problem = with_sellers(problem)
    loop, central = solve(problem), solve(problem, Central())
    assert (loop.status, central.status) == ("optimal", "optimal")
    assert loop.objective == pytest.approx(central.objective, rel=1e-4)
    assert loop.lower_bound <= central.objective + 1e-6 * abs(central.objective)
    for solution in (loop, central):
        assert_batteries_hold(problem, solution)
        assert lowest_voltage(problem, solution) >= problem.feeder.vmin - 1e-6
        if problem.cases == 1 and len(problem.populations) == 1:
            assert evaluate(problem, solution.schedule) == pytest.approx(solution.layer_objectives, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("layer", ["ev", "aggregator", "dso"])
def test_the_suite_has_every_built_in_term(layer):
    tried = {term.name for layers in OBJECTIVES.values() for term in Objectives(**_layers(layers)).every(layer)}
    built_in = (Settings().replace({layer: name}).objectives.every(layer) for name in options(layer))
    assert {term.name for terms in built_in for term in terms} <= tried


def _layers(case):
    return {key: terms for key, terms in case.items() if key != "vmin"}
