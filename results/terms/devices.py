"""The schedules of devices other than cars, each replayed through its own physics."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...agents.devices.replay import DeviceReplay, replay_device
from ...agents.devices.units import Units
from ...arrays import Floats
from ...coordination.model.population import EVS
from ...coordination.model.problem import Problem
from ...coordination.model.solution import Solution
from ..checks.violations import PLANNED
from .limits import Breach

_TOLERANCE = 1e-4
"""By how much a power may pass its limit, as a share of the rating, and a state its bound, in its own unit."""


@dataclass(frozen=True)
class DeviceSchedules:
    """The table `device_schedule`, or None without any device, and what the replay finds wrong in it."""

    table: pd.DataFrame | None
    breaches: list[Breach]


def device_schedules(problem: Problem, solution: Solution) -> DeviceSchedules:
    """Replay every device. A unit is named by its kind and a number, counted from 1 within the kind."""
    tables = []
    breaches = []
    counted = Counter[str]()
    aggregators = np.array(problem.scenario.aggregators.name, dtype=object)
    for cohort in problem.cohorts:
        if cohort.population == EVS or cohort.population not in solution.device_kw:
            continue
        kind = cohort.device.name
        data = problem.batch(cohort).data(problem.day)
        units: Units = data.units
        power_kw = solution.device_kw[cohort.population][problem.entries_of(cohort)]
        replay = replay_device(cohort.device, data, power_kw)
        names = np.array([f"{kind} {counted[kind] + unit + 1}" for unit in range(len(units))], dtype=object)
        counted[kind] += len(units)
        columns = {
            "device_id": names[units.owner],
            "kind": kind,
            "aggregator": aggregators[units.aggregator[units.owner]],
            "time": data.horizon.times[units.slot],
            "power_kw": power_kw,
            "state": replay.state,
            "state_low": replay.state_low,
            "state_high": replay.state_high,
        }
        tables.append(pd.DataFrame(columns))
        breaches += _breaches(tables[-1], replay, _TOLERANCE * units.rating_kw[units.owner])
    return DeviceSchedules(pd.concat(tables, ignore_index=True) if tables else None, breaches)


def _breaches(table: pd.DataFrame, replay: DeviceReplay, tolerance_kw: Floats) -> list[Breach]:
    power_kw = table["power_kw"].to_numpy()
    allowed_state = np.clip(replay.state, replay.state_low, replay.state_high)
    allowed_kw = np.clip(power_kw, replay.lowest_kw, replay.highest_kw)
    return [
        *_worst_by_unit(table, "state", "", replay.state, allowed_state, _TOLERANCE),
        *_worst_by_unit(table, "power", "kW", power_kw, allowed_kw, tolerance_kw),
    ]


def _worst_by_unit(
    table: pd.DataFrame, kind: str, unit: str, value: Floats, allowed: Floats, tolerance: Floats | float
) -> list[Breach]:
    """Return a breach for each unit whose value differs from the nearest that is allowed, at its worst entry."""
    excess = np.abs(value - allowed)
    broken = table.assign(value=value, limit=allowed, excess=excess).loc[excess > tolerance]
    breaches = []
    for name, entries in broken.groupby("device_id", sort=False):
        worst = entries.iloc[entries["excess"].to_numpy().argmax()]
        row = {
            "kind": kind,
            "element": name,
            "case": PLANNED,
            "time": worst["time"],
            "value": worst["value"],
            "limit": worst["limit"],
            "excess": worst["excess"],
            "unit": unit,
            "slots": len(entries),
            "base_value": np.nan,
            "base_alone": False,
            "base_slots": 0,
        }
        reason = f"The model converged, but its schedule fails a replay of the device {worst['kind']}."
        breaches.append(Breach(row, reason))
    return breaches
