"""A network model from outside the package plans like a built-in one."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from cases import small_problem
from network.own_model import Lossless

from gridchorus import Central, Cost, SingleLoop, VoltageDeviation, Wear
from gridchorus.agents.dso.problem import DSOProblem
from gridchorus.coordination.solve import solve
from gridchorus.errors import SettingError
from gridchorus.network.model import NetworkModel
from gridchorus.network.models import LossyModel, network_model

VMIN = 0.978


@pytest.fixture(scope="module")
def problem():
    """A day on which the lowest voltage binds, on a feeder without the shunts that the user's model leaves out."""
    problem = small_problem(VMIN, ev=(Cost(), Wear()), dso=(VoltageDeviation(),))
    none = np.zeros(len(problem.feeder), dtype=complex)
    feeder = replace(problem.feeder, node_shunt_kva=none, upper_shunt_kva=none, lower_shunt_kva=none)
    return replace(problem, feeder=feeder, model=Lossless())


def test_the_loop_equals_central_and_the_built_in_linear_model(problem):
    loop = solve(problem, SingleLoop())
    central = solve(problem, Central())
    built_in = solve(replace(problem, model="linear"), Central())
    assert loop.status == central.status == built_in.status == "optimal"
    assert loop.objective == pytest.approx(central.objective, rel=1e-4)
    assert loop.objective == pytest.approx(built_in.objective, rel=1e-4)
    assert central.objective == pytest.approx(built_in.objective, rel=1e-6)
    np.testing.assert_allclose(central.network_per_kwh, built_in.network_per_kwh, atol=1e-4)
    state = DSOProblem(problem.grid).network.state_at(loop.ev_kw)
    assert np.sqrt(state.squared_voltage.min()) == pytest.approx(VMIN, abs=1e-4)


def test_limits_that_cannot_be_met_are_relaxed(problem):
    dso = DSOProblem(replace(problem, feeder=replace(problem.feeder, vmin=0.999)).grid)
    none = np.zeros((len(problem.aggregators), problem.scenario.horizon.slots))
    assert dso.prox(none, none, 0.0).dual_value == np.inf
    assert dso.linearise_at(none).violation > 0
    dso.relax_limits()
    assert dso.linearise_at(none).violation < 0
    assert np.isfinite(dso.prox(none, none, 0.0).dual_value)


def test_default_sensitivities_are_the_resistance_of_the_shared_path(problem):
    network = DSOProblem(problem.grid).network
    slopes = network.sensitivities(np.zeros((len(problem.aggregators), problem.scenario.horizon.slots)))
    shared = (network.path * problem.feeder.resistance) @ network.path[problem.grid.node].T
    np.testing.assert_allclose(slopes, np.broadcast_to(shared / VMIN, slopes.shape), rtol=1e-6, atol=1e-12)


def test_a_model_is_found_by_name_or_passed_through():
    class Tuned(LossyModel):
        pass

    own = Lossless()
    assert network_model(own) is own
    assert pickle.loads(pickle.dumps(own)) == own
    assert Tuned().name == "Tuned"
    for name in ("lossy", "alpha", "linear"):
        model = network_model(name)
        assert isinstance(model, NetworkModel)
        assert model.name == name
        assert bool(model.caveat) == (name != "lossy")
    with pytest.raises(SettingError, match=r"network\.model must be one of lossy, alpha, linear, not 'dc'"):
        network_model("dc")


def test_choosing_a_model_imports_neither_numba_nor_cvxpy():
    code = "import sys, gridchorus.network.models; print({'numba', 'cvxpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
