"""Turns mean powers into what a charger can follow, and repairs the limits that doing so would break."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...arrays import Floats, Ints
from ...notes import WarningNote
from ..labels import count
from ..result import Result
from .chargers import Chargers
from .fitting import RoundedSchedule, ScheduleFitter
from .recheck import Recheck

logger = logging.getLogger(__name__)

_WHOLE_SLOT_ATTEMPTS = 16
_PARTIAL_SLOT_ATTEMPTS = 48

_Attempts = Iterator[tuple[RoundedSchedule, float]]
"""Rounded schedules, each with the size of its violations."""


@dataclass(frozen=True)
class Setpoints:
    """What the chargers hold in each entry of a schedule: a level from `start` for `on_seconds`, then zero until `end`.

    Attributes:
        start: The start of each entry, in seconds since 1970 in UTC.
        end: The end of each entry, likewise.
        on_seconds: How long each entry's level holds.
        level: Each entry's level, in watts or in tenths of an ampere. It is negative for a discharge.
        step_kw: The power of one level, by session.
        phases: The phases of the charger, by session.
        power_kw: The mean power over each entry's slot that results.
        violations: The limits that these setpoints break, in words, if they were checked.
        notes: Sentences on what was changed and checked.
    """

    start: Ints
    end: Ints
    on_seconds: Ints
    level: Ints
    step_kw: Floats
    phases: Ints
    power_kw: Floats
    violations: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def setpoints(result: Result, chargers: Chargers) -> Setpoints:
    """Return a result's schedule as setpoints for the chargers.

    Whole watts leave the plan as it is. Coarser steps or a minimum change it, so the AC check is repeated.
    """
    fitter = ScheduleFitter(result, chargers)
    violations = ()
    check_notes = []
    if chargers.unit == "W" and not chargers.min_current_a:
        rounded = fitter.rounded(fitter.planned_kw)
    else:
        recheck = Recheck(result)
        attempts = _whole_slot_attempts(fitter, recheck, has_minimum=chargers.min_current_a > 0)
        if chargers.min_current_a > 0:
            attempts = chain(attempts, _partial_slot_attempts(fitter, recheck))
        # A plan that breaks limits of its own is not for an export to mend.
        rounded = _best_attempt(attempts, repair=result.about.certified)
        violations, note = recheck.describe(fitter.by_aggregator(rounded.power_kw))
        check_notes.append(note)
        if result.solution.schedule.reserve_kw is not None:
            check_notes.append(WarningNote("The reserve that was bid is not checked again."))
    return Setpoints(
        start=fitter.start,
        end=fitter.end,
        on_seconds=rounded.on_seconds,
        level=rounded.level,
        step_kw=fitter.step_kw,
        phases=fitter.phases,
        power_kw=rounded.power_kw,
        violations=violations,
        notes=(*_fitting_notes(result, fitter, rounded), *check_notes),
    )


def _best_attempt(attempts: _Attempts, repair: bool) -> RoundedSchedule:
    """Return the first schedule without violations, or else the one with the least. Without `repair`, the first."""
    best, least_size = next(attempts)
    if not repair or least_size == 0:
        return best
    logger.info("The rounded schedules break limits by %.3g in all: repairing them", least_size)
    for rounded, size in attempts:
        logger.debug("A repair leaves violations of %.3g", size)
        if size < least_size:
            best = rounded
            least_size = size
        if size == 0:
            break
    return best


def _whole_slot_attempts(fitter: ScheduleFitter, recheck: Recheck, has_minimum: bool) -> _Attempts:
    """Yield schedules that each aim further from the limits that the last one broke."""
    planned_ev_kw = fitter.by_aggregator(fitter.planned_kw)
    power_kw = fitter.planned_kw.copy()
    missing_kw = np.zeros_like(planned_ev_kw)
    nowhere = np.zeros(planned_ev_kw.shape, bool)
    for attempt in range(_WHOLE_SLOT_ATTEMPTS):
        if has_minimum or attempt > 0:
            fitter.move_energy(power_kw, missing_kw, partial=nowhere)
        rounded = fitter.rounded(power_kw)
        ev_kw = fitter.by_aggregator(rounded.power_kw)
        broken = recheck.measure(ev_kw)
        yield rounded, broken.size
        beyond_plan_kw = np.maximum(broken.direction * (ev_kw - planned_ev_kw), 0)
        missing_kw -= broken.direction * (_rounding_error_kw(fitter, power_kw, ev_kw) + beyond_plan_kw)


def _partial_slot_attempts(fitter: ScheduleFitter, recheck: Recheck) -> _Attempts:
    """Yield schedules in which cars may take parts of ever more slots around those that break a limit.

    This serves where whole slots at the minimum cannot keep the limit. It starts again from the plan.
    """
    power_kw = fitter.planned_kw.copy()
    missing_kw = np.zeros_like(fitter.by_aggregator(power_kw))
    partial = np.zeros(missing_kw.shape, bool)
    for attempt in range(_PARTIAL_SLOT_ATTEMPTS):
        fitter.move_energy(power_kw, missing_kw, partial)
        rounded = fitter.rounded(power_kw)
        ev_kw = fitter.by_aggregator(rounded.power_kw)
        broken = recheck.measure(ev_kw)
        yield rounded, broken.size
        missing_kw -= np.where(partial, broken.direction * _rounding_error_kw(fitter, power_kw, ev_kw), 0.0)
        # The energy that a broken slot lacks sits in its neighbours, which must be free to give a part of it.
        window_slots = 3 + 2 * (attempt // 2)
        partial |= maximum_filter1d(broken.direction != 0, window_slots, axis=1)


def _rounding_error_kw(fitter: ScheduleFitter, power_kw: Floats, rounded_ev_kw: Floats) -> Floats:
    """Return the most that rounding changed each aggregator's load in any slot, as a column."""
    return np.abs(rounded_ev_kw - fitter.by_aggregator(power_kw)).max(axis=1, keepdims=True)


def _fitting_notes(result: Result, fitter: ScheduleFitter, rounded: RoundedSchedule) -> list[str]:
    """Return sentences on how the rounded schedule differs from the plan."""
    change_kw = np.bincount(fitter.session, rounded.power_kw - result.solution.schedule.power_kw)
    error_wh = np.abs(change_kw).max(initial=0) * fitter.slot_seconds / 3.6
    notes = [f"Rounding changes no session's energy by more than {math.ceil(10 * error_wh) / 10:g} Wh."]
    stops_early = rounded.on_seconds < fitter.end - fitter.start
    if stops_early.any():
        sessions = count(len(np.unique(fitter.session[stops_early])), "session")
        notes.append(f"A slot is used in part where all of it at the minimum is too much ({sessions}).")
    if fitter.rated_below_minimum:
        sessions = count(fitter.rated_below_minimum, "session")
        notes.append(f"A charger rated below the minimum current is off or at its rating ({sessions}).")
    return notes
