"""The suite's days never change, and each is what its name says."""

import json
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest
from pages import ROOT

import gridchorus as gc
from gridchorus.coordination.solve import solve

STORED = ROOT / "tests" / "fixtures" / "suite1.json"
"""Each day's fingerprint and objective. A day that no longer matches needs a key that pins it, not a new entry here."""
SESSIONS = (
    *("aggregator", "arrival", "departure", "charge_kw", "discharge_kw", "charge_efficiency", "discharge_efficiency"),
    *("initial_kwh", "target_kwh", "min_kwh", "max_kwh"),
)
FEEDER = ("parent", "resistance", "reactance", "gain", "upper_rating_kva", "lower_rating_kva", "limited", "bus_node")
BINDING = {
    "voltage": ("voltage", "three_days", "edge", "shortage", "linear_negative_prices"),
    "rating": ("transformer", "building"),
    "cap": ("cap",),
}
"""By kind of limit: the words in the names of the days on which it binds."""


@cache
def study(name):
    return gc.study(experiment=name)


def solved(problem, **settings):
    with gc.LocalRuntime(threads=1) as runtime:
        return solve(problem, gc.SingleLoop(**settings), runtime)


def fingerprint(day):
    """A hash would differ with the last bit of any number, so each array gives two sums that are compared closely."""
    scenario = day.scenario
    feeder = day.network.feeder
    arrays = {
        **{name: getattr(scenario.sessions, name) for name in SESSIONS},
        **{name: getattr(scenario.load, name) for name in ("bus", "power_kw", "reactive_kvar")},
        **{name: getattr(scenario.prices, name) for name in ("import_per_kwh", "export_per_kwh")},
        **{name: getattr(feeder, name) for name in (*FEEDER, "vmin", "vmax")},
        "shunts_kva": abs(feeder.node_shunt_kva + feeder.upper_shunt_kva + feeder.lower_shunt_kva),
        "edges": scenario.horizon.edges,
        "size_kw": scenario.aggregators.size_kw,
    }
    sums = {}
    for name, array in arrays.items():
        values = np.ravel(array)
        if values.dtype.kind == "M":
            values = (values - scenario.horizon.edges[0]) / np.timedelta64(1, "h")
        values = np.nan_to_num(values.astype(float), posinf=-1)
        # The weights make it notice values that change places.
        sums[name] = [abs(values).sum(), values @ (2 + np.cos(np.arange(len(values))))]
    return sums


def settings_of(day):
    """What the arrays do not show: the start, the network model, the rules, and each term with its settings."""
    keys = {"start": str(day.scenario.horizon.start), "model": day.settings.network.model}
    keys |= {f"rules.{name}": value for name, value in asdict(day.scenario.rules).items()}
    for layer in ("ev", "aggregator", "dso"):
        terms = getattr(day.settings, layer)
        keys[layer] = list(terms)
        keys |= {f"{name}.{key}": value for name, term in terms.items() for key, value in asdict(term).items()}
    return keys


def without_limit(problem, kind):
    feeder = problem.feeder
    if kind == "voltage":
        return replace(problem, feeder=replace(feeder, vmin=0.7))
    if kind == "rating":
        ratings = {name: 10 * getattr(feeder, name) for name in ("upper_rating_kva", "lower_rating_kva")}
        return replace(problem, feeder=replace(feeder, **ratings))
    terms = [term for term in problem.objectives.aggregator if not isinstance(term, gc.ConnectionCap)]
    return replace(problem, objectives=replace(problem.objectives, aggregator=terms))


def test_the_suite_has_the_stored_days_and_no_other_version():
    assert gc.suite() == list(json.loads(STORED.read_text())) and len(gc.suite()) == 20
    with pytest.raises(gc.SettingError, match="no version 2"):
        gc.suite(2)


@pytest.mark.parametrize("name", gc.suite())
def test_a_day_is_as_it_was_stored_and_as_its_name_says(name):
    stored = json.loads(STORED.read_text())[name]
    day = study(name)
    for part, sums in fingerprint(day).items():
        assert sums == pytest.approx(stored["fingerprint"][part], rel=1e-7), part
    assert settings_of(day).items() >= stored["settings"].items()

    problem = day.problem
    solution = solved(problem, tolerance=1e-3)
    assert solution.status == "optimal"
    # Where cars are held to one direction, another loop may choose better directions.
    assert solution.objective == pytest.approx(stored["objective"], rel=1e-2 if "negative" in name else 1.1e-3)

    binding = [kind for kind, words in BINDING.items() if any(word in name for word in words)]
    unlimited = problem
    for kind in binding or BINDING:
        unlimited = without_limit(unlimited, kind)
    saving = (stored["objective"] - solved(unlimited, tolerance=1e-3).objective) / abs(stored["objective"])
    assert saving > 2e-4 if binding else saving < 2e-4

    prices = day.scenario.prices.import_per_kwh
    assert (prices.min() < 0 < prices.max()) == ("negative" in name)
    assert (np.ptp(prices) == 0) == ("flat" in name)
    assert (solution.schedule.shortfall_kwh.sum() > 100) == ("shortage" in name)
    if "linear" in name:
        assert {*day.settings.ev, *day.settings.aggregator, *day.settings.dso} <= {"cost", "connection_cap"}
    if "edge" in name:
        beyond = replace(problem, feeder=replace(problem.feeder, vmin=problem.feeder.vmin + 0.001))
        assert solved(beyond).status == "infeasible"
