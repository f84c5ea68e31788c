"""Days small enough to work out by hand, and the settings that switch on each kind of flexibility."""

from dataclasses import replace
from functools import cache

import numpy as np
from cases import horizon_of, sessions_of

import gridchorus as gc
from gridchorus.scenario.scenario import Prices

SMALL = {"scale": 0.1, "horizon.step_minutes": 60, "forecast": "perfect"}
"""30 cars on a tenth of the default feeder."""


@cache
def _building():
    return gc.study({"network": "building", "fleet.size": 1, "forecast": "perfect", "horizon.timezone": "UTC"})


def by_hand(buy, sell=None, base_kw=0.0, stays=None, step_minutes=60, cars=None, **keys):
    """Plan one aggregator of 10 kW on a feeder far too strong to matter. `cars` are the columns of `sessions_of`."""
    study, buy = _building(), np.array(buy, dtype=float)
    horizon, old = horizon_of(len(buy), step_minutes), study.scenario
    sessions = sessions_of(horizon, *np.transpose(stays or [(0, len(buy) * horizon.step_hours)]), **cars or {})
    load = np.zeros((1, len(buy))) + base_kw
    scenario = replace(
        old,
        horizon=horizon,
        aggregators=replace(old.aggregators, size_kw=np.array([10.0])),
        sessions=sessions,
        load=replace(old.load, power_kw=load, reactive_kvar=0 * load, actual_kw=load),
        prices=Prices(buy, buy if sell is None else np.zeros(len(buy)) + sell),
        ambient_c=None,
        pv_share=None,
    )
    plain = dict(ev="cost", aggregator="none", dso="none", coordination=gc.SingleLoop(tolerance=1e-6))
    return gc.plan(replace(study, scenario=scenario), **plain | keys)


def powers(result):
    return result.schedule["power_kw"].to_numpy()
