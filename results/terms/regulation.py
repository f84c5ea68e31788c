"""Plays a recorded regulation signal against a result's bids (Cai 2021, 5.15-5.17)."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit

from ...agents.objectives.reserve_bids import DOWN, UP, called_kw, precision
from ...arrays import Floats, Ints
from ...errors import SettingError
from ...notes import WarningNote
from ...scenario.generation.regulation import signal_by_slot
from ...scenario.readers.regulation import RegulationSignal, read_regulation
from ...scenario.tables.table import Source
from ..checks.replay import TOLERANCE_KWH
from ..result import Result
from ..store.schedule_file import entries
from ..summary import Section

_SHOWN_SECONDS = 60
_SECTION_TEXT = (
    "The change from the planned power that the signal asks of the bid, and what the cars give, as 1-minute means."
)


class _CalledCars(NamedTuple):
    """The cars' batteries by car, and their plan by entry."""

    initial_kwh: Floats
    min_kwh: Floats
    max_kwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    offset: Ints
    slot: Ints
    planned_kw: Floats
    promised_kw: Floats
    """Each car's part of its aggregator's bid, as [(up, down), entry]."""


class _FollowedEnergies(NamedTuple):
    """What following the signal did to each car's battery."""

    final_kwh: Floats
    lowest_kwh: Floats
    highest_kwh: Floats
    refused_kwh: Floats
    """The energy at the plug, in either direction, that a bound of the battery kept it from giving."""


def follow_signal(result: Result, signal: Source | RegulationSignal) -> Result:
    """Find what happens to a plan with reserve if every car follows its share of a regulation signal.

    A car shares the call in proportion to its reserve, stops at its battery's bounds, and makes nothing up afterwards.
    The signal is matched by the time of day. It repeats after its last day, and is zero where it has no samples.

    Args:
        result: A plan that holds reserve, from `aggregator=reserve`.
        signal: A file or table of the signal, as shares of the bid from -1 to 1. Positive asks for less consumption.

    Returns:
        A copy of the result. It has the tables `regulation`, with the request and the response in kW, and
        `regulation_by_session`, with each car's energies in kWh. It has the metrics `signal_followed_percent`,
        `unmet_after_signal_kwh` and `worst_unmet_after_signal_kwh`.

    Raises:
        SettingError: The result holds no reserve.
        DataError: The signal cannot be read, or is not from -1 to 1.
    """
    reserve_kw = result.solution.schedule.reserve_kw
    if reserve_kw is None:
        raise SettingError("the result holds no reserve to call: plan it with aggregator=reserve")
    recording = signal if isinstance(signal, RegulationSignal) else read_regulation(signal)
    calls, missing_share = signal_by_slot(recording, result.horizon)
    step_hours = result.horizon.step_hours / calls.shape[1]

    response_kw, energies = _follow(_called_cars(result, reserve_kw), calls, step_hours)
    total_bid_kw = _up_and_down_kw(result, "bid").sum(axis=1)
    request_kw = -called_kw(calls, total_bid_kw[:, :, None])
    shortfall_kwh = np.maximum(result.sessions["target_kwh"].to_numpy(float) - energies.final_kwh, 0)

    by_session = {"session_id": result.sessions["session_id"].to_numpy(), **energies._asdict()}
    tables = {
        "regulation": _shown_steps(result, request_kw, response_kw, step_hours),
        "regulation_by_session": pd.DataFrame(by_session | {"shortfall_kwh": shortfall_kwh}),
    }
    metrics = {
        "signal_followed_percent": 100 * precision(request_kw, response_kw),
        "unmet_after_signal_kwh": shortfall_kwh.sum(),
        "worst_unmet_after_signal_kwh": shortfall_kwh.max(initial=0),
    }
    sections = []
    if "regulation" not in result.tables:
        sections.append(Section("Regulation", _SECTION_TEXT, "regulation", "lines"))
    notes = (*recording.notes, *_notes(missing_share, energies.refused_kwh))
    return result.extended(tables=tables, metrics=metrics, notes=notes, sections=sections)


def _up_and_down_kw(result: Result, what: str) -> Floats:
    """Return the aggregators' `bid` or `reserve`, as [(up, down), aggregator, slot]."""
    details = result.solution.details
    return np.array([details[f"{what}_up_kw"], details[f"{what}_down_kw"]])


def _called_cars(result: Result, reserve_kw: Floats) -> _CalledCars:
    """Return the result's cars. Each promises as much of its reserve as its aggregator bids of all that it holds."""
    schedule = result.solution.schedule
    sessions = result.sessions
    session, slot = entries(schedule, 0, len(sessions))
    aggregator = pd.Index(result.solution.aggregators).get_indexer(pd.Index(sessions["aggregator"]))[session]
    held_kw = _up_and_down_kw(result, "reserve")
    bid_share = np.divide(_up_and_down_kw(result, "bid"), held_kw, out=np.zeros(held_kw.shape), where=held_kw > 0)

    def column(name: str) -> Floats:
        return sessions[name].to_numpy(float, copy=True)

    initial_kwh = column("initial_kwh")
    return _CalledCars(
        initial_kwh=initial_kwh,
        min_kwh=np.minimum(column("min_kwh"), initial_kwh),
        max_kwh=np.maximum(column("max_kwh"), initial_kwh),
        charge_efficiency=column("charge_efficiency"),
        discharge_efficiency=column("discharge_efficiency"),
        offset=schedule.offset,
        slot=slot,
        planned_kw=schedule.power_kw,
        promised_kw=reserve_kw * bid_share[:, aggregator, slot],
    )


def _shown_steps(result: Result, request_kw: Floats, response_kw: Floats, step_hours: float) -> pd.DataFrame:
    """Return the request and the response, which are [slot, step], as a table of means over a minute or more."""
    start = next(iter(result.horizon.times))
    times = start + pd.to_timedelta(np.arange(request_kw.size) * step_hours, "h")
    steps = pd.DataFrame(
        {"request_kw": request_kw.ravel(), "response_kw": response_kw.ravel()}, times.round("ms").rename("time")
    )
    shown_seconds = max(_SHOWN_SECONDS, round(3600 * step_hours))
    return steps.resample(f"{shown_seconds}s", origin=start).mean().reset_index()


def _notes(missing_share: float, refused_kwh: Floats) -> list[str]:
    notes = []
    if missing_share:
        notes.append(WarningNote(f"The signal does not cover {missing_share:.0%} of the horizon, and is zero there."))
    stopped = np.count_nonzero(refused_kwh > TOLERANCE_KWH)
    if stopped:
        notes.append(
            WarningNote(
                f"Batteries that reached a bound while following the signal: {stopped:,}. They refused "
                f"{refused_kwh.sum():,.2f} kWh; a higher aggregator.reserve.deployment keeps more headroom."
            )
        )
    return notes


def _follow(cars: _CalledCars, calls: Floats, step_hours: float) -> tuple[Floats, _FollowedEnergies]:
    """Return the fleet's change in power as [slot, step], and what became of each battery."""
    response_kw = np.zeros(calls.shape)
    energies = _FollowedEnergies._make(np.zeros((len(_FollowedEnergies._fields), len(cars.initial_kwh))))
    _follow_each_car(cars, calls, step_hours, response_kw, energies)
    return response_kw, energies


@njit(cache=True)
def _follow_each_car(
    cars: _CalledCars, calls: Floats, step_hours: float, response_kw: Floats, energies: _FollowedEnergies
) -> None:
    """Step each battery through the calls, adding to `response_kw` and filling `energies`.

    A day has tens of thousands of steps, so this is compiled. It spells out `called_kw` and `stored_kw` for one number,
    since numba's cache would not notice a change to a function in another file.
    """
    for car in range(len(cars.initial_kwh)):
        min_kwh = cars.min_kwh[car]
        max_kwh = cars.max_kwh[car]
        charge_efficiency = cars.charge_efficiency[car]
        discharge_efficiency = cars.discharge_efficiency[car]
        stored_kwh = cars.initial_kwh[car]
        lowest_kwh = stored_kwh
        highest_kwh = stored_kwh
        refused_kw = 0.0
        for entry in range(cars.offset[car], cars.offset[car + 1]):
            slot = cars.slot[entry]
            planned_kw = cars.planned_kw[entry]
            up_kw = cars.promised_kw[UP, entry]
            down_kw = cars.promised_kw[DOWN, entry]
            for step, call in enumerate(calls[slot]):
                wanted_kw = planned_kw - call * (up_kw if call > 0 else down_kw)
                emptying_kw = (min_kwh - stored_kwh) * discharge_efficiency / step_hours
                filling_kw = (max_kwh - stored_kwh) / charge_efficiency / step_hours
                power_kw = min(max(wanted_kw, emptying_kw), filling_kw)
                rate_kw = power_kw * charge_efficiency if power_kw > 0 else power_kw / discharge_efficiency
                stored_kwh += step_hours * rate_kw
                lowest_kwh = min(lowest_kwh, stored_kwh)
                highest_kwh = max(highest_kwh, stored_kwh)
                refused_kw += abs(wanted_kw - power_kw)
                response_kw[slot, step] += power_kw - planned_kw
        energies.final_kwh[car] = stored_kwh
        energies.lowest_kwh[car] = lowest_kwh
        energies.highest_kwh[car] = highest_kwh
        energies.refused_kwh[car] = refused_kw * step_hours
