"""What uncoordinated charging does to the stays that cross an edge of the horizon.

A plan owes such a stay its energy in proportion to the time inside. An uncoordinated car charges flat out from its
real arrival instead: one that came last night is full by now, and one that stays beyond the end takes all that it can.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .scenario import Scenario
from .sessions import Sessions

_HOUR = np.timedelta64(1, "h")
_NOTABLE_SHARE = 0.05
_TINY = 1e-12


def uncoordinated_scenario(scenario: Scenario) -> Scenario:
    """Return the scenario with the energies that its cars have at the horizon's edges if nobody coordinates them.

    They follow from the sessions' own energies, and not from the uncut ones, so that edits of a scenario carry over.
    """
    sessions = scenario.sessions
    if not scenario.uncut_baseline or sessions.uncut_arrival is None or sessions.uncut_departure is None:
        return scenario
    start, end = scenario.horizon.edges[[0, -1]]
    crossing = ((sessions.uncut_arrival < start) & (sessions.arrival == start)) | (sessions.uncut_departure > end)
    overlapping = (sessions.uncut_departure > start) & (sessions.uncut_arrival < end)
    rows = np.flatnonzero(crossing & overlapping & (sessions.target_kwh > sessions.initial_kwh))
    initial_kwh = sessions.initial_kwh.astype(float)
    target_kwh = sessions.target_kwh.astype(float)
    initial_kwh[rows], target_kwh[rows] = _energies_at_edges(sessions.take(rows), scenario)
    sessions = replace(sessions, initial_kwh=initial_kwh, target_kwh=target_kwh)
    return replace(scenario, sessions=sessions, uncut_baseline=False)


def _energies_at_edges(stays: Sessions, scenario: Scenario) -> tuple[Floats, Floats]:
    """Return each battery's energy where its stay enters and leaves the horizon, if it charges from its arrival."""
    assert stays.uncut_arrival is not None and stays.uncut_departure is not None
    start, end = scenario.horizon.edges[[0, -1]]
    stay_hours = (stays.uncut_departure - stays.uncut_arrival) / _HOUR
    entry_hours = (np.maximum(stays.uncut_arrival, start) - stays.uncut_arrival) / _HOUR
    exit_hours = (np.minimum(stays.uncut_departure, end) - stays.uncut_arrival) / _HOUR
    steady_kw = (stays.target_kwh - stays.initial_kwh) / (exit_hours - entry_hours)
    arrival_kwh = stays.initial_kwh - steady_kw * entry_hours

    def stored_kwh(hours: Floats) -> Floats:
        # A target that is out of reach keeps its cut, so that the plan and the baseline miss it by as much.
        gain_kwh = np.maximum(_flat_out_kwh(stays, scenario, arrival_kwh, hours), steady_kw * hours)
        return arrival_kwh + np.minimum(gain_kwh, steady_kw * stay_hours)

    exit_kwh = np.minimum(stored_kwh(exit_hours), np.maximum(stays.max_kwh, stays.target_kwh))
    return np.clip(stored_kwh(entry_hours), stays.initial_kwh, exit_kwh), exit_kwh


def _flat_out_kwh(stays: Sessions, scenario: Scenario, arrival_kwh: Floats, hours: Floats) -> Floats:
    """Return the most that each battery gains in the first hours of its stay."""
    rate_kw = stays.charge_kw * stays.charge_efficiency
    taper = scenario.rules.taper(stays)
    if taper is None:
        return rate_kw * hours
    # A slot's power must still be allowed at the slot's end, which is as if the taper were this much slower.
    step_hours = scenario.horizon.step_hours
    per_hour = np.maximum(np.log1p(taper.per_hour * step_hours) / step_hours, _TINY)
    room_kwh = taper.end_kwh - arrival_kwh
    tapering_kwh = np.minimum(rate_kw / per_hour, room_kwh)
    full_power_hours = np.minimum((room_kwh - tapering_kwh) / np.maximum(rate_kw, _TINY), hours)
    return rate_kw * full_power_hours - tapering_kwh * np.expm1(-per_hour * (hours - full_power_hours))


def unequal_energy_notes(scenario: Scenario) -> tuple[str, ...]:
    """Return a note if uncoordinated charging takes so much more or less in the horizon that costs do not compare."""
    planned_kwh = _need_kwh(scenario.sessions)
    uncoordinated_kwh = _need_kwh(uncoordinated_scenario(scenario).sessions)
    if abs(uncoordinated_kwh - planned_kwh) <= _NOTABLE_SHARE * planned_kwh:
        return ()
    note = (
        f"Uncoordinated cars charge from their real arrival, so in this horizon they are due {uncoordinated_kwh:,.1f} "
        f"kWh where a plan owes {planned_kwh:,.1f}. Their costs compare best over a horizon that few stays cross."
    )
    return (note,)


def _need_kwh(sessions: Sessions) -> float:
    return float(np.maximum(sessions.target_kwh - sessions.initial_kwh, 0).sum())
