"""Links the stays of one vehicle by the trips between them.

A trip takes the energy with which the log has the car leave, less that with which it has it come back. Between linked
stays a driver needs only enough for the trip, so the energies on arrival follow from the schedule.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from .scenario import Scenario
from .sessions import Sessions

_ROUND_OFF_KWH = 1e-9


@dataclass(frozen=True)
class LinkedStays:
    """The stays that are linked to another, vehicle by vehicle and in the order of time.

    Attributes:
        index: Their positions among the sessions.
        continues: Whether each follows the one before it in `index`.
        apart: By the reason: the positions of stays that follow another of their vehicle, and are not linked to it.
    """

    index: Ints
    continues: Bools
    apart: dict[str, Ints]


def trips_kwh(earlier: Sessions, later: Sessions) -> Floats:
    """Return the energy that is used between each earlier stay and its later one."""
    return np.maximum(earlier.target_kwh, earlier.initial_kwh) - later.initial_kwh


def linked_stays(scenario: Scenario) -> LinkedStays:
    """Link each stay to the one before it of the same vehicle, wherever one plan can serve both."""
    sessions = scenario.sessions
    if sessions.vehicle is None:
        return LinkedStays(index=np.zeros(0, np.int64), continues=np.zeros(0, bool), apart={})
    known = np.flatnonzero(sessions.vehicle != "")
    vehicle, _ = pd.factorize(sessions.vehicle[known])
    order = np.lexsort((sessions.arrival[known], vehicle))
    index = known[order]
    stays = sessions.take(index)
    earlier = stays.take(slice(None, -1))
    later = stays.take(slice(1, None))
    trip_kwh = trips_kwh(earlier, later)
    in_reach = _surely_in_reach(scenario, stays)
    obstacles = {
        "it begins before the last one has ended": later.arrival < earlier.departure,
        "it is at another aggregator": later.aggregator != earlier.aggregator,
        "it is in another group": later.group != earlier.group,
        "the car comes back with more energy than it left with": trip_kwh < -_ROUND_OFF_KWH,
        "one of the two needs all its time to reach its target": ~(in_reach[:-1] & in_reach[1:]),
    }
    continues = np.zeros(len(index), dtype=bool)
    continues[1:] = np.diff(vehicle[order]) == 0
    apart = {}
    for reason, applies in obstacles.items():
        apart[reason] = index[1:][continues[1:] & applies]
        continues[1:] &= ~applies
    if scenario.rules.shares_shortage:
        stranded = _stranded_without_charging(stays, continues, trip_kwh)
        apart["the trip needs charging, which a shortage could deny"] = index[stranded]
        continues &= ~stranded
    linked = continues | np.roll(continues, -1)
    found = {reason: positions for reason, positions in apart.items() if len(positions)}
    return LinkedStays(index=index[linked], continues=continues[linked], apart=found)


def as_scheduled(scenario: Scenario, gained_kwh: Floats) -> Sessions:
    """Return the sessions with the energies on arrival that a schedule leads to, given what each stay gains.

    The target of a stay that another follows is what its trip needs.
    """
    sessions = scenario.sessions
    links = linked_stays(scenario)
    if not len(links.index):
        return sessions
    later = links.index[links.continues]
    earlier = links.index[np.roll(links.continues, -1)]
    trip_kwh = trips_kwh(sessions.take(earlier), sessions.take(later))
    target_kwh = sessions.target_kwh.astype(float)
    target_kwh[earlier] = trip_kwh + np.minimum(sessions.min_kwh, sessions.initial_kwh)[later]
    initial_kwh = sessions.initial_kwh.astype(float)
    for before, after, used_kwh in zip(earlier, later, trip_kwh, strict=True):
        initial_kwh[after] = initial_kwh[before] + gained_kwh[before] - used_kwh
    return replace(sessions, initial_kwh=initial_kwh, target_kwh=target_kwh)


def _surely_in_reach(scenario: Scenario, stays: Sessions) -> Bools:
    """Return which stays reach their targets by themselves. Where power falls near full, it errs on the safe side."""
    hours = (stays.departure - stays.arrival) / np.timedelta64(1, "h")
    rate_kw = np.maximum(stays.charge_kw * stays.charge_efficiency, 1e-12)
    target_kwh = np.maximum(stays.target_kwh, stays.initial_kwh)
    needed_hours = (target_kwh - stays.initial_kwh) / rate_kw
    taper = scenario.rules.taper(stays)
    if taper is not None:
        step_hours = scenario.horizon.step_hours
        per_hour = np.maximum(taper.per_hour, 1e-12)
        knee_kwh = np.clip(taper.end_kwh - rate_kw / per_hour, stays.initial_kwh, target_kwh)
        # In each slot above the knee, the distance to the taper's end shrinks by the same factor.
        slots = np.log((taper.end_kwh - knee_kwh) / (taper.end_kwh - target_kwh)) / np.log1p(per_hour * step_hours)
        tapered_hours = (knee_kwh - stays.initial_kwh) / rate_kw + slots * step_hours
        needed_hours = np.where(slots > 0, tapered_hours + step_hours, needed_hours)
    return needed_hours <= hours + 1e-12


def _stranded_without_charging(stays: Sessions, continues: Bools, trip_kwh: Floats) -> Bools:
    """Return the stays that a car would reach below its lowest energy, had it got nothing since its links began."""
    lowest_kwh = np.minimum(stays.min_kwh, stays.initial_kwh)
    uncharged_kwh = stays.initial_kwh.astype(float)
    stranded = np.zeros(len(stays), dtype=bool)
    for stay in np.flatnonzero(continues):
        left_kwh = uncharged_kwh[stay - 1] - trip_kwh[stay - 1]
        if left_kwh < lowest_kwh[stay] - _ROUND_OFF_KWH:
            stranded[stay] = True
        else:
            uncharged_kwh[stay] = left_kwh
    return stranded
