"""Compiles the kernels, or loads them from numba's cache, so that no run is timed with that."""

from functools import cache

import numpy as np
import pandas as pd

from ..network.feeder import Feeder
from ..scenario.horizon import Horizon
from ..scenario.scenario import Aggregators, BaseLoad, Prices, Scenario
from ..scenario.sessions import Sessions
from .admm.loop import run_admm
from .admm.warm_start import Start
from .model.algorithms import SingleLoop, Uncoordinated
from .model.problem import Problem
from .reference.baselines import run_baseline
from .runtime.local import LocalRuntime


@cache
def load_kernels() -> None:
    """Plans one car behind one line, which calls every kernel with the types that a real run has."""
    horizon = Horizon(pd.Timestamp.now("UTC").normalize(), 2, 60, "UTC")
    index, one, both = np.zeros(1, dtype=np.int64), np.ones(1), np.ones(2)
    sessions = Sessions(
        index, index, index, horizon.edges[:1], horizon.edges[2:], one, one, one, one, one, 2 * one, one, 3 * one
    )
    load = BaseLoad(index, index, np.ones((1, 2)), np.zeros((1, 2)))
    scenario = Scenario(horizon, Aggregators(("",), index, one), sessions, load, Prices(both, both))
    shunt, impedance = np.zeros(2, dtype=complex), np.array([0.0, 1e-3])
    branches = (np.array([-1, 0]), impedance, impedance, both, shunt, shunt, shunt, 9 * both, 9 * both, 0 * both)
    feeder = Feeder(*branches, np.array([False, True]), 0.9, 1.1, ("", ""), ("", ""), index, index + 1)
    with LocalRuntime(1) as runtime:
        run_admm(Problem(scenario, feeder), SingleLoop(max_iterations=1), runtime, None, Start())
    run_baseline(Problem(scenario, feeder, model="linear"), Uncoordinated())
