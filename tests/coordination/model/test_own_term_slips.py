"""Slips in a user's term that would give a wrong plan, and look-alikes that are fine."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from cases import small_problem

import gridchorus as gc
from gridchorus.coordination.model.population import EVS
from gridchorus.coordination.model.term_checks import check_terms
from gridchorus.coordination.solve import solve


def term(base, **methods):
    return type("Mine", (base,), {name: staticmethod(method) for name, method in methods.items()})()


class Undecorated(gc.EVTerm):
    weight: float = 0.1

    def cost(self, view):
        return cp.sum(view.charge_kw)


@dataclass(frozen=True)
class Unannotated(gc.Wear):
    per_kwh = 0.5


def within_cars(view):
    return cp.diff(view.power_kw)[view.car[1:] == view.car[:-1]]


@pytest.mark.parametrize(
    ("layer", "mine", "message"),
    [
        ("ev", term(gc.EVTerm, cost=lambda view: cp.max(view.power_kw)), "cost of the term mine links one car"),
        ("ev", term(gc.EVTerm, cost=lambda view: cp.sum_squares(cp.diff(view.power_kw))), "links one car"),
        ("ev", term(gc.EVTerm, constraints=lambda view: [cp.sum(view.charge_kw) <= 1e4]), "constraint 1 .* links"),
        ("ev", term(gc.EVTerm, coefficients=lambda data: gc.EVCoefficients(0.1)), "cost gives 0 and"),
        ("ev", Undecorated(), "default for weight that has no effect"),
        ("ev", Unannotated(), "default for per_kwh that has no effect"),
        ("ev", term(gc.EVTerm, constraint=lambda view: []), "Did you mean constraints"),
        ("dso", term(gc.DSOTerm, objective=lambda view: 0), "mine does nothing"),
        (
            "aggregator",
            term(
                gc.AggregatorTerm,
                cost=lambda view: cp.sum_squares(view.load_kw),
                coefficients=lambda data: gc.AggregatorCoefficients(quadratic=0.5),
            ),
            "must say the same",
        ),
        (
            "aggregator",
            term(
                gc.AggregatorTerm,
                cost=lambda view: -cp.sum_squares(view.load_kw),
                coefficients=lambda data: gc.AggregatorCoefficients(quadratic=-1.0),
            ),
            "not convex",
        ),
        ("dso", term(gc.DSOTerm, coefficients=lambda data: gc.DSOCoefficients(losses_per_kwh=1.0)), "say the same"),
    ],
)
def test_a_slip_is_refused_by_name(layer, mine, message):
    with pytest.raises(gc.InputError, match=message):
        check_terms(small_problem(**{layer: [mine]}))


@pytest.mark.parametrize(
    "mine",
    [
        term(gc.EVTerm, cost=lambda view: cp.sum_squares(within_cars(view))),
        term(gc.EVTerm, cost=lambda view: cp.sum_squares(view.per_car(view.discharge_kw))),
        term(gc.EVTerm, cost=lambda view: cp.sum_squares(view.power_kw - cp.Variable(len(view.batteries))[view.car])),
        term(gc.EVTerm, constraints=lambda view: [cp.max(view.power_kw) <= 3, view.discharge_kw == 0]),
        term(gc.EVTerm, constraints=lambda view: [view.power_kw[view.car == car] <= 3 for car in np.unique(view.car)]),
    ],
)
def test_a_term_that_keeps_cars_apart_passes(mine):
    problem = small_problem(ev=[mine])
    check_terms(problem)
    assert problem.slow_parts == {EVS: ["mine"]}


@pytest.mark.parametrize(
    ("layer", "kind"),
    [
        ("ev", gc.Wear),
        ("ev", gc.ChargeEarly),
        ("aggregator", gc.EnergyCost),
        ("aggregator", gc.PeakShaving),
        ("dso", gc.Losses),
        ("dso", gc.VoltageDeviation),
    ],
)
def test_a_subclass_whose_two_forms_agree_stays_compiled(layer, kind):
    mine = type("Mine", (kind,), {"__module__": "mine"})()
    check_terms(small_problem(**{layer: [mine]}))
    assert mine.compiled


def test_constraints_are_not_lost_beside_coefficients():
    mine = term(
        gc.AggregatorTerm,
        coefficients=lambda data: gc.AggregatorCoefficients(),
        constraints=lambda view: [view.flexible_kw <= 7],
    )
    free, held = (solve(small_problem(vmin=0.9, aggregator=terms)) for terms in ([], [mine]))
    assert held.ev_kw.max() <= 7.001 < free.ev_kw.max()
