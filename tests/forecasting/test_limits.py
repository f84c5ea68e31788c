"""The limits of the network under the band of a forecast."""

from dataclasses import replace

import pytest
from cases import ac_flow, with_scenario

import gridchorus as gc
from gridchorus.coordination.solve import solve


@pytest.mark.parametrize(("edge", "limit", "value"), [("high_kw", "vmin", 0.974), ("low_kw", "vmax", 1.002)])
def test_a_limit_just_holds_if_the_load_turns_out_at_its_quantile(edge, limit, value):
    keys = {"scale": 0.1, "horizon.step_minutes": 60, "forecast": "yesterday", "forecast.confidence": 0.95}
    # The limits are chosen for these 60 stays.
    keys |= {"fleet.size": 60, "horizon.edges": "cut"}
    study = gc.study(keys, ev=["cost", "wear"], aggregator="none", dso="none")
    sources = study.sources
    problem = study.problem
    problem = replace(problem, feeder=replace(problem.feeder, **{limit: value}))
    solution = solve(problem)
    assert solution.status == "optimal"

    # As a true load would be made, so its reactive power has moved too.
    load = sources.load.base_load(getattr(sources.forecaster.forecast(study.scenario.horizon), edge))
    voltage = ac_flow(with_scenario(problem, load=load), solution).voltage_pu[:, problem.feeder.limited]
    assert -1e-6 <= (voltage.min() - value if limit == "vmin" else value - voltage.max()) < 1e-4
