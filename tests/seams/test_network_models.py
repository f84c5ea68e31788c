"""What a user's network model is told when it is wrong, and what a run says of its limits."""

from dataclasses import replace

import pytest
from network.own_model import Lossless, LosslessEquations

import gridchorus as gc


def model_with(**methods):
    equations = type("Equations", (LosslessEquations,), methods)
    return type("Faulty", (Lossless,), {"build": lambda self, inputs: equations(inputs)})()


def with_price(change):
    def convex_form(self, flexible_kw):
        flow = LosslessEquations.convex_form(self, flexible_kw)
        return replace(flow, price_by_point=lambda: change(flow.price_by_point()))

    return convex_form


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"limits": ()}, r"\[column, limit\], must have the shape \(24, 0\)"),
        ({"convex_form": lambda self, flexible_kw: None}, "must return a ConvexFlow"),
        ({"convex_form": with_price(lambda price: price.T)}, r"must have the shape \(5, 24\)"),
        ({"convex_form": with_price(lambda price: -price)}, "has the wrong sign"),
    ],
)
def test_a_faulty_model_is_refused_by_name(day, methods, message):
    with pytest.raises(gc.TermError, match=f"network model Faulty.*{message}"):
        gc.plan(day.replace({"network.model": model_with(**methods)}))


def test_a_limit_that_only_the_model_has_is_named_when_it_cannot_be_met(day):
    def state_at(self, flexible_kw):
        state = LosslessEquations.state_at(self, flexible_kw)
        return replace(state, excess=state.excess + 0.099)

    settings = day.replace({"network.model": model_with(state_at=state_at), "network.vmin": 0.9})
    result = gc.plan(settings, coordination="central")
    assert result.status == "infeasible" and not len(result.violations)
    assert any("worst violation is the undervoltage of bus" in note for note in result.notes)
