"""A fleet as three virtual batteries (Ngo 2022, 2.1-2.6)."""

from dataclasses import fields

import numpy as np
import pandas as pd

from ..agents.devices.batteries import Batteries, batteries_of
from ..arrays import Floats, Ints
from ..coordination.model.solution import Schedule
from ..scenario.horizon import Horizon
from ..scenario.sessions import Sessions

CLASSES = ("urgent", "deferrable", "controllable")
URGENT_HOURS = 0.5
_POWERS, _ENERGIES = ("lowest_kw", "planned_kw", "highest_kw"), ("lowest_kwh", "planned_kwh", "highest_kwh")
_CARS_AT_ONCE = 20_000


def sessions_of(table: pd.DataFrame) -> Sessions:
    """From `Result.sessions`."""
    columns = {field.name: table[field.name].to_numpy() for field in fields(Sessions) if field.name != "aggregator"}
    times = {name: table[name].dt.tz_convert(None).to_numpy("M8[ns]") for name in ("arrival", "departure")}
    return Sessions(**columns | times, aggregator=table["aggregator"].cat.codes.to_numpy())


def envelope_table(table: pd.DataFrame, schedule: Schedule, horizon: Horizon) -> pd.DataFrame:
    """One row for each class and slot. Energy is what the batteries have gained by the slot's end, departed ones too.

    Sums of bounds are an outer approximation: a profile within them may be impossible to split among the cars.
    """
    slots, hours = horizon.slots, horizon.step_hours
    sums = {name: np.zeros(len(CLASSES) * slots) for name in ("cars", *_POWERS, *_ENERGIES)}
    for begin in range(0, len(table), _CARS_AT_ONCE):
        cars = batteries_of(sessions_of(table.iloc[begin : begin + _CARS_AT_ONCE]), horizon)
        power = schedule.power_kw[schedule.offset[begin] :][: len(cars.share)]
        kind, entries = _bounds(cars, power, hours)
        for name, values in entries.items():
            change = _steps(cars, values) if name in _ENERGIES else values
            sums[name] += np.bincount(kind * slots + cars.slot, change, len(sums[name]))
    sums |= {name: sums[name].reshape(-1, slots).cumsum(axis=1).ravel() for name in _ENERGIES}
    row, slot = np.divmod(np.arange(len(CLASSES) * slots), slots)
    return pd.DataFrame(
        {"class": pd.Categorical.from_codes(row, pd.Index(CLASSES)), "time": horizon.times[slot], **sums}
    )


def _bounds(cars: Batteries, power_kw: Floats, hours: float) -> tuple[Ints, dict[str, Floats]]:
    """By entry: its car's class, and its part of each column."""
    car, into, out_of = cars.owner, cars.charge_efficiency[cars.owner], cars.discharge_efficiency[cars.owner]
    least, most, floor, ceiling = (
        (energy - cars.initial_kwh)[car]
        for energy in (cars.final_min_kwh, cars.final_max_kwh, cars.min_kwh, cars.max_kwh)
    )
    charge_kw, discharge_kw = cars.charge_limit * cars.connected_kw, cars.discharge_limit * cars.connected_kw
    stay_hours, rate_kw = cars.total(cars.share)[car] * hours, cars.charge_limit * cars.rating_kw[car] * into
    urgent = (least > 0) & ((stay_hours - URGENT_HOURS) * rate_kw <= least + 1e-9)
    kind = np.where(urgent, 0, 1 + (discharge_kw > 0))

    charged, discharged = _running(cars, charge_kw * into * hours), _running(cars, discharge_kw / out_of * hours)
    last = (cars.offset[1:] - 1)[car]
    # Both paths end where the car must, so that no surplus stays behind when it leaves.
    highest = np.minimum(np.minimum(charged, ceiling), most + discharged[last] - discharged)
    lowest = np.maximum(np.maximum(-discharged, floor), least - charged[last] + charged)
    planned = _running(cars, np.where(power_kw > 0, power_kw * into, power_kw / out_of) * hours)
    # The thesis has urgent cars charge at once. A plan may use their half hour, so their bounds are the true ones too.
    columns = -discharge_kw, power_kw, charge_kw, lowest, planned, highest
    return kind, {"cars": cars.share, **dict(zip((*_POWERS, *_ENERGIES), columns, strict=True))}


def _running(cars: Batteries, entries: Floats) -> Floats:
    """The sum of each car's entries so far."""
    summed = np.cumsum(entries)
    return summed - np.append(0, summed)[cars.offset[:-1]][cars.owner]


def _steps(cars: Batteries, running: Floats) -> Floats:
    steps = np.diff(running, prepend=0)
    steps[cars.offset[:-1]] = running[cars.offset[:-1]]
    return steps
