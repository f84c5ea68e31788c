"""Compiles the agents' kernels, or loads them from numba's cache, so that no run is timed with that."""

from functools import cache

import numpy as np
import pandas as pd

from ..network.feeder import Feeder
from ..scenario.horizon import Horizon
from ..scenario.scenario import Prices
from ..scenario.sessions import Sessions
from .data import Day
from .devices.efficiency import total_stored_kw
from .dso.problem import DSOInputs, DSOProblem
from .messages import PLANNED, EVSignal, StepParameters
from .shard import Batch, EVShard
from .storage.device import Cars
from .terms.views import DSOData


@cache
def load_kernels() -> None:
    """Step one car and one line, which calls each kernel with the types that a real run has."""
    horizon = Horizon(pd.Timestamp.now("UTC").normalize(), slots=2, step_minutes=60, timezone="UTC")
    day = Day(horizon, Prices(import_per_kwh=np.ones(2), export_per_kwh=np.ones(2)))
    _step_a_car(day)
    _step_a_line(day)


def _step_a_car(day: Day) -> None:
    index = np.zeros(1, dtype=np.int64)
    one = np.ones(1)
    car = Sessions(
        session_id=index,
        aggregator=index,
        group=index,
        arrival=day.horizon.edges[:1],
        departure=day.horizon.edges[2:],
        charge_kw=one,
        discharge_kw=one,
        charge_efficiency=one,
        discharge_efficiency=one,
        initial_kwh=one,
        target_kwh=2 * one,
        min_kwh=one,
        max_kwh=3 * one,
    )
    batch = Batch(Cars(), car)
    shard = EVShard(day, points=1, cases=1, batches=[batch])
    zero = np.zeros_like(shard.open().power_kw)
    parameters = StepParameters(ev_penalty=1.0, dso_penalty=1.0, relaxation=1.0, margin=0.0)
    shard.step(parameters, EVSignal(shift=zero, price_per_kwh=zero, marginal_per_kwh=zero))
    data = batch.data(day)
    batch.device.baseline_kw(data)
    total_stored_kw(data.units.offset, shard.deliver()[0].power_kw[PLANNED], one, one)


def _step_a_line(day: Day) -> None:
    no_shunt = np.zeros(2, dtype=complex)
    impedance = np.array([0.0, 1e-3])
    rating_kva = np.full(2, 9.0)
    end = np.ones(1, dtype=np.int64)
    feeder = Feeder(
        parent=np.array([-1, 0]),
        resistance=impedance,
        reactance=impedance,
        gain=np.ones(2),
        node_shunt_kva=no_shunt,
        upper_shunt_kva=no_shunt,
        lower_shunt_kva=no_shunt,
        upper_rating_kva=rating_kva,
        lower_rating_kva=rating_kva,
        transformer_kva=np.zeros(2),
        limited=np.array([False, True]),
        vmin=0.9,
        vmax=1.1,
        node_name=("", ""),
        branch_name=("", ""),
        bus=end,
        bus_node=end,
    )
    no_load = np.zeros((2, 2))
    data = DSOData(**vars(day), feeder=feeder, size_kw=1.0, base_kw=no_load, base_kvar=no_load, ambient_c=None)
    load_kw = np.ones((1, 1, 2))
    for model in ("lossy", "linear"):
        problem = DSOProblem(DSOInputs(data=data, terms=(), model=model, node=end))
        problem.linearise_at(load_kw)
        problem.prox(load_kw, load_kw, 0.0)
