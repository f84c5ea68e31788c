"""The envelope of a fleet: the range of its power and energy, as three virtual batteries (Ngo 2022, 2.1-2.6)."""

from dataclasses import MISSING, fields

import numpy as np
import pandas as pd

from ..agents.devices.batteries import Batteries, batteries_of
from ..agents.devices.efficiency import stored_kw
from ..arrays import Floats, Ints
from ..coordination.model.solution import Schedule
from ..scenario.horizon import Horizon
from ..scenario.sessions import Sessions

CLASSES = ("urgent", "deferrable", "controllable")
URGENT_HOURS = 0.5
"""A car is urgent if it has at most this time to spare when it charges flat out."""
_POWER_COLUMNS = ("lowest_kw", "planned_kw", "highest_kw")
_ENERGY_COLUMNS = ("lowest_kwh", "planned_kwh", "highest_kwh")
_CARS_AT_ONCE = 20_000


def envelope_table(sessions: pd.DataFrame, schedule: Schedule, horizon: Horizon) -> pd.DataFrame:
    """Return one row for each class of car and slot, from `Result.sessions` and its schedule.

    Energy is what the batteries have gained by the slot's end, departed ones too. Sums of bounds are an outer
    approximation: a profile within them may be impossible to split among the cars.
    """
    slots = horizon.slots
    rows = len(CLASSES) * slots
    columns = {name: np.zeros(rows) for name in ("cars", *_POWER_COLUMNS, *_ENERGY_COLUMNS)}
    for first in range(0, len(sessions), _CARS_AT_ONCE):
        cars = batteries_of(_sessions_of(sessions.iloc[first : first + _CARS_AT_ONCE]), horizon)
        first_entry = schedule.offset[first]
        power_kw = schedule.power_kw[first_entry : first_entry + len(cars.share)]
        row = _class_by_entry(cars, horizon.step_hours) * slots + cars.slot
        for name, values in _columns_by_entry(cars, power_kw, horizon.step_hours).items():
            # Energy is summed as its change in each slot, so that a car's gain stays in the total after it has left.
            added = _increments(cars, values) if name in _ENERGY_COLUMNS else values
            columns[name] += np.bincount(row, weights=added, minlength=rows)
    for name in _ENERGY_COLUMNS:
        columns[name] = columns[name].reshape(-1, slots).cumsum(axis=1).ravel()
    car_class, slot = np.divmod(np.arange(rows), slots)
    return pd.DataFrame(
        {"class": pd.Categorical.from_codes(car_class, pd.Index(CLASSES)), "time": horizon.times[slot], **columns}
    )


def _sessions_of(table: pd.DataFrame) -> Sessions:
    """Turn rows of `Result.sessions` back into sessions."""
    required = [field.name for field in fields(Sessions) if field.default is MISSING]
    columns = {name: table[name].to_numpy() for name in required if name != "aggregator"}
    times = {name: table[name].dt.tz_convert(None).to_numpy("M8[ns]") for name in ("arrival", "departure")}
    return Sessions(**columns | times, aggregator=table["aggregator"].cat.codes.to_numpy())


def _class_by_entry(cars: Batteries, step_hours: float) -> Ints:
    """Return the index in `CLASSES` of each entry's car."""
    car = cars.owner
    needed_kwh = (cars.final_min_kwh - cars.initial_kwh)[car]
    stay_hours = cars.total(cars.share)[car] * step_hours
    flat_out_kw = cars.charge_limit * cars.rating_kw[car] * cars.charge_efficiency[car]
    urgent = (needed_kwh > 0) & ((stay_hours - URGENT_HOURS) * flat_out_kw <= needed_kwh + 1e-9)
    discharges = cars.discharge_limit * cars.connected_kw > 0
    unless_urgent = np.where(discharges, CLASSES.index("controllable"), CLASSES.index("deferrable"))
    return np.where(urgent, CLASSES.index("urgent"), unless_urgent)


def _columns_by_entry(cars: Batteries, power_kw: Floats, step_hours: float) -> dict[str, Floats]:
    """Return each entry's part of each column. Energies are gains since the car's arrival."""
    car = cars.owner
    charge_efficiency = cars.charge_efficiency[car]
    discharge_efficiency = cars.discharge_efficiency[car]

    def gain_to(level_kwh: Floats) -> Floats:
        return (level_kwh - cars.initial_kwh)[car]

    def gain_under(plug_kw: Floats) -> Floats:
        return _running_sums(cars, stored_kw(plug_kw, charge_efficiency, discharge_efficiency) * step_hours)

    # The thesis has urgent cars charge at once. A plan may use their half hour, so their bounds are the true ones too.
    highest_kw = cars.charge_limit * cars.connected_kw
    lowest_kw = -(cars.discharge_limit * cars.connected_kw)
    charged_kwh = gain_under(highest_kw)
    discharged_kwh = -gain_under(lowest_kw)
    # Both paths end where the car must, so that no surplus stays behind when it leaves.
    last = (cars.offset[1:] - 1)[car]
    can_still_fall_kwh = gain_to(cars.final_max_kwh) + discharged_kwh[last] - discharged_kwh
    can_still_rise_kwh = gain_to(cars.final_min_kwh) - charged_kwh[last] + charged_kwh
    return {
        "cars": cars.share,
        "lowest_kw": lowest_kw,
        "planned_kw": power_kw,
        "highest_kw": highest_kw,
        "lowest_kwh": np.maximum(np.maximum(-discharged_kwh, gain_to(cars.min_kwh)), can_still_rise_kwh),
        "planned_kwh": gain_under(power_kw),
        "highest_kwh": np.minimum(np.minimum(charged_kwh, gain_to(cars.max_kwh)), can_still_fall_kwh),
    }


def _running_sums(cars: Batteries, entries: Floats) -> Floats:
    """Return the sum of each car's entries so far."""
    summed = np.cumsum(entries)
    before_car = np.append(0, summed)[cars.offset[:-1]]
    return summed - before_car[cars.owner]


def _increments(cars: Batteries, running: Floats) -> Floats:
    """Return the entries that have these running sums. It is the inverse of `_running_sums`."""
    first_entries = cars.offset[:-1]
    increments = np.diff(running, prepend=0)
    increments[first_entries] = running[first_entries]
    return increments
