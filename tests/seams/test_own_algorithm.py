"""The manual's rule, accelerator, channel and method, as a notebook and a config folder would have them."""

import sys
from dataclasses import dataclass

import numpy as np
import pytest
from manual_classes import manual_algorithms

import gridchorus as gc
from gridchorus import extend
from gridchorus.app.cli.main import main


@pytest.fixture(scope="module")
def optimum(day):
    return gc.plan(day, coordination="central").objective


def test_a_method_is_chosen_by_name_from_a_config_folder_and_repeats(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "mine/coordination").mkdir(parents=True)
    (tmp_path / "mine/manual_methods.py").write_text(manual_algorithms())
    (tmp_path / "mine/coordination/primal_dual.yaml").write_text("_target_: manual_methods.PrimalDual\n")
    keys = """
        forecast=perfect runtime=local scale=0.1 horizon.step_minutes=60 coordination=primal_dual
        coordination.balance=0.7 coordination.channel._target_=manual_methods.Deadband out=run
    """
    main(["run", "--config-dir", "mine", *keys.split()])
    first = gc.load_run("run")
    assert (first.status, first.about.algorithm) == ("optimal", "primal_dual") and first.gap <= 1e-4
    assert first.plot.convergence().axes
    assert gc.plan("run").history.objective.tolist() == first.history.objective.tolist()


def test_a_channel_that_works_in_place_cannot_reach_the_certificate(day, optimum):
    class Halving(extend.Channel):
        def transmit(self, message, route):
            for values in vars(message).values():
                if isinstance(values, np.ndarray) and values.dtype == float:
                    values /= 2
            return message

    for method in (gc.SingleLoop, gc.DualDecomposition):
        result = gc.plan(day, coordination=method(channel=Halving(), max_iterations=20, record=True))
        assert result.status == "iteration_limit" and result.about.lower_bound <= optimum
        iterates = result.iterates
        np.testing.assert_allclose(iterates.received_from_evs_power_kw, iterates.from_evs_power_kw / 2)
        assert iterates.received_to_dso_connected_kw.equals(iterates.to_dso_connected_kw)


def method_of(iterate):
    return dataclass(frozen=True)(type("Mine", (extend.AgentMethod,), {"iterate": iterate}))()


def test_a_method_may_stop_by_itself_and_has_no_bound_unless_it_asks_everyone(day):
    def iterate(self, agents):
        for k in agents.iterations():
            agents.ask_evs(0.0)
            if k == 3:
                return

    result = gc.plan(day, coordination=method_of(iterate))
    assert (result.status, result.iterations, result.about.lower_bound) == ("iteration_limit", 3, None)
    alone = gc.plan(day.replace({"network.vmin": 0.5}), aggregator="none", dso="none", coordination="central")
    assert result.about.layer_objectives["ev"] == pytest.approx(alone.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda agents: None, "must call ask_evs"),
        (lambda agents: agents.ask_evs(np.zeros(7)), r"price_per_kwh of ask_evs .* \(5, 1, 24\)"),
        (lambda agents: agents.ask_evs(np.nan), "not finite in iteration 1"),
        (lambda agents: agents.ask_evs(0, weight=2), "weight of ask_evs must be from 0 to 1"),
        (lambda agents: agents.ask_dso(0, 0, 0), "penalty of ask_dso must be positive"),
    ],
)
def test_a_methods_slips_are_named(day, ask, message):
    def iterate(self, agents):
        for _ in agents.iterations():
            ask(agents)

    with pytest.raises(gc.TermError, match=message):
        gc.plan(day, coordination=method_of(iterate))
