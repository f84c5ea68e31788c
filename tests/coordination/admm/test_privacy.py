"""Records all that enters and leaves each agent's host."""

from dataclasses import dataclass, fields, is_dataclass, replace

import numpy as np
import pytest

import gridchorus as gc
from gridchorus.agents.messages import PLANNED
from gridchorus.coordination.model.links import Links
from gridchorus.coordination.runtime.base import Layout
from gridchorus.coordination.runtime.local import LocalRuntime
from gridchorus.coordination.solve import solve

SHAPES = {(), (5, 1, 48), (1, 1, 48), (5,), (1,)}
"""The shapes of a number, of [point, case, slot] profiles, and of a list of points."""


@dataclass
class Call:
    layer: str
    method: str
    given: tuple
    returned: object


class Tapped:
    def __init__(self, calls, post):
        calls.append(Call(post.layer, "build", post.arguments, None))
        self.calls, self.layer, self.agent = calls, post.layer, post.build(*post.arguments)

    def __getattr__(self, method):
        def call(*given):
            returned = getattr(self.agent, method)(*given)
            name, given = (given[1], given[2:]) if method == "ask" else (method, given)
            self.calls.append(Call(self.layer, name, given, returned))
            return returned

        return call


class Recording(LocalRuntime):
    def __init__(self):
        super().__init__()
        self.calls = []

    def arrange(self, names, cars, compiled):
        return [Layout(tuple(range(len(names))), 2)]

    def host(self, posts):
        return super().host([replace(post, build=Tapped, arguments=(self.calls, post)) for post in posts])


def leaves(value):
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in leaves(item)]
    return [] if value is None else [np.asarray(value)]


def numbers(value):
    arrays = [
        leaf.astype("datetime64[ns]").astype(np.int64) if leaf.dtype.kind == "M" else leaf for leaf in leaves(value)
    ]
    return np.concatenate([np.zeros(0), *(array.ravel() for array in arrays if array.dtype.kind in "iuf")])


@pytest.fixture(scope="module")
def problem():
    """Every car's private figures are made unique, so that they would be recognised anywhere."""
    problem = gc.study(forecast="perfect").problem
    sessions, random = problem.scenario.sessions, np.random.default_rng(0)

    def jitter():
        return random.uniform(0.01, 0.1, len(sessions))

    sessions = replace(
        sessions,
        arrival=sessions.arrival + (1e10 * jitter()).astype("timedelta64[ns]"),
        departure=sessions.departure - (1e10 * jitter()).astype("timedelta64[ns]"),
        initial_kwh=sessions.initial_kwh - jitter(),
        target_kwh=sessions.target_kwh - jitter(),
        min_kwh=sessions.min_kwh + jitter(),
        max_kwh=sessions.max_kwh + jitter(),
    )
    return replace(problem, scenario=replace(problem.scenario, sessions=sessions))


@pytest.fixture(scope="module", params=[Links(), Links(0.2, 2)], ids=["perfect", "lossy"])
def recorded(request, problem):
    runtime = Recording()
    solution = solve(problem, runtime=runtime, links=request.param)
    assert solution.status == "optimal"
    return runtime.calls, solution


def test_no_private_figure_leaves_an_ev_host_or_reaches_another(problem, recorded):
    calls, _ = recorded
    cars = problem.scenario.sessions
    private = numbers([cars.arrival, cars.departure, cars.initial_kwh, cars.target_kwh, cars.min_kwh, cars.max_kwh])
    assert np.isin(private, numbers([call.given for call in calls if call.layer == "ev"])).all()
    assert not np.isin(private, numbers([call.returned for call in calls])).any()
    assert not np.isin(private, numbers([call.given for call in calls if call.layer != "ev"])).any()


def test_until_the_schedules_are_gathered_nothing_is_sent_by_car(recorded):
    calls, solution = recorded
    methods = [call.method for call in calls]
    assert "step" not in methods[methods.index("deliver") :]
    loop = [call for call in calls if call.method not in ("build", "deliver")]
    assert sum(call.layer == "ev" for call in loop) > len(solution.history)
    for call in loop:
        sent = leaves([call.given, call.returned])
        assert {leaf.shape for leaf in sent} <= SHAPES, call
        assert all(leaf.dtype.kind in "iuf" for leaf in sent), call
        # Too few numbers stand alone to list the cars one by one.
        assert sum(leaf.ndim == 0 for leaf in sent) < 30, call


def test_the_dso_sees_only_each_aggregators_total(recorded):
    calls, solution = recorded
    seen = [call for call in calls if call.layer == "dso" and call.method != "build"]
    assert {type(message).__name__ for call in seen for message in call.given} == {"StepParameters", "DSOSignal"}
    for call in seen:
        rows = np.concatenate([message.points for message in call.given if hasattr(message, "points")])
        assert sorted(rows) == list(range(5))
    np.testing.assert_allclose(
        np.concatenate([signal.power_kw[:, PLANNED] for signal in seen[-1].given]), solution.ev_kw, atol=1e-8
    )
