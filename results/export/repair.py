"""Fits the schedules again and again, each time further from the limits that the last fit broke."""

import logging
import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...arrays import Floats
from ..result import Result
from .chargers import Chargers
from .fitting import RoundedSchedule, ScheduleFitter
from .recheck import Recheck

logger = logging.getLogger(__name__)

_WHOLE_SLOTS = (*[math.inf] * 12, *(4 * 0.7**step for step in range(12)), *[0.0] * 8)
"""The cost of a restart in each attempt. Restarts are allowed only once the limits cannot be kept without."""
_PARTS_OF_SLOTS = (*[0.25] * 12, *[0.0] * 36)
_JOINING_ATTEMPTS = 8
_GIVEN_UP = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
"""The shares of their energy that the drivers of a curtailed plan give up, if nothing less keeps the limits."""
_UNNOTICED = 1e-3
"""Up to this share, giving up energy is tried before the many restarts that parts of slots bring."""


class Attempt(NamedTuple):
    """A fitted schedule, the size of its violations, its powers before rounding, and the share of energy left out."""

    schedule: RoundedSchedule
    size: float
    power_kw: Floats
    given_up: float = 0.0


def best_attempt(result: Result, chargers: Chargers, fitter: ScheduleFitter, recheck: Recheck) -> Attempt:
    """Return the first fit without violations, or else the one with the least."""
    has_minimum = chargers.min_current_a > 0
    costs = _WHOLE_SLOTS if has_minimum else _WHOLE_SLOTS[:16]
    moves_at_once = has_minimum or chargers.max_periods is not None
    attempts = _whole_slot_attempts(fitter, recheck, costs, moves_at_once)
    best = next(attempts)
    # A plan that breaks limits of its own is not for an export to mend.
    if best.size == 0 or (len(result.violations) and not result.about.certified):
        return best

    logger.info("The fitted schedules break limits by %.3g in all: repairing them", best.size)
    # Where supply is short every slot is full, and a car has nowhere to move even the error of rounding.
    shares = _GIVEN_UP if result.status == "curtailed" else ()
    smaller = {share: _whole_slot_attempts(fitter, recheck, costs, moves_at_once, share) for share in shares}
    attempts = chain(
        attempts,
        *(smaller[share] for share in shares if share <= _UNNOTICED),
        _part_slot_attempts(fitter, recheck) if has_minimum else (),
        *(smaller[share] for share in shares if share > _UNNOTICED),
    )
    for attempt in attempts:
        logger.debug("A repair leaves violations of %.3g", attempt.size)
        if attempt.size < best.size:
            best = attempt
        if attempt.size == 0:
            return _with_fewer_restarts(attempt, fitter, recheck) if has_minimum else attempt
    return best


def _with_fewer_restarts(passed: Attempt, fitter: ScheduleFitter, recheck: Recheck) -> Attempt:
    """Return a fit that also keeps the limits, without the restarts that they do not call for.

    The room under the caps is known. That under the feeder's limits is found by trying: a slot that breaks has none.
    """
    room_kw = recheck.room_under_caps_kw(fitter.by_aggregator(passed.schedule.power_kw))
    for _ in range(_JOINING_ATTEMPTS):
        power_kw = fitter.join_blocks(passed.power_kw, room_kw)
        if np.array_equal(power_kw, passed.power_kw):
            break
        rounded = fitter.rounded(power_kw)
        broken = recheck.measure(fitter.by_aggregator(rounded.power_kw))
        if broken.size == 0:
            return passed._replace(schedule=rounded, power_kw=power_kw)
        room_kw[np.array([broken.direction > 0, broken.direction < 0])] = 0
    return passed


def _whole_slot_attempts(
    fitter: ScheduleFitter,
    recheck: Recheck,
    restart_costs: tuple[float, ...],
    moves_at_once: bool,
    given_up: float = 0.0,
) -> Iterator[Attempt]:
    """Yield schedules that each aim further from the limits that the last one broke."""
    power_kw = (1 - given_up) * fitter.planned_kw
    missing_kw = (1 - given_up) * fitter.planned_ev_kw - fitter.by_aggregator(power_kw)
    nowhere = np.zeros(missing_kw.shape, bool)
    for number, restart_cost in enumerate(restart_costs):
        if moves_at_once or number > 0:
            fitter.move_energy(power_kw, missing_kw, nowhere, restart_cost)
        rounded = fitter.rounded(power_kw)
        ev_kw = fitter.by_aggregator(rounded.power_kw)
        broken = recheck.measure(ev_kw)
        yield Attempt(schedule=rounded, size=broken.size, power_kw=power_kw.copy(), given_up=given_up)
        beyond_plan_kw = np.maximum(broken.direction * (ev_kw - fitter.planned_ev_kw), 0)
        missing_kw -= broken.direction * (_rounding_error_kw(fitter, power_kw, ev_kw) + beyond_plan_kw)


def _part_slot_attempts(fitter: ScheduleFitter, recheck: Recheck) -> Iterator[Attempt]:
    """Yield schedules in which cars may take parts of ever more slots around those that break a limit.

    This serves where whole slots at the minimum cannot keep the limit. It starts again from the plan.
    """
    power_kw = fitter.planned_kw.copy()
    missing_kw = fitter.planned_ev_kw - fitter.by_aggregator(power_kw)
    may_stop = np.zeros(missing_kw.shape, bool)
    for number, restart_cost in enumerate(_PARTS_OF_SLOTS):
        fitter.move_energy(power_kw, missing_kw, may_stop, restart_cost)
        rounded = fitter.rounded(power_kw)
        ev_kw = fitter.by_aggregator(rounded.power_kw)
        broken = recheck.measure(ev_kw)
        yield Attempt(schedule=rounded, size=broken.size, power_kw=power_kw.copy())
        missing_kw -= np.where(may_stop, broken.direction * _rounding_error_kw(fitter, power_kw, ev_kw), 0.0)
        # The energy that a broken slot lacks sits in its neighbours, which must be free to give a part of it.
        window_slots = 3 + 2 * (number // 2)
        may_stop |= maximum_filter1d(broken.direction != 0, window_slots, axis=1)


def _rounding_error_kw(fitter: ScheduleFitter, power_kw: Floats, rounded_ev_kw: Floats) -> Floats:
    """Return the most that rounding changed each aggregator's load in any slot, as a column."""
    return np.abs(rounded_ev_kw - fitter.by_aggregator(power_kw)).max(axis=1, keepdims=True)
