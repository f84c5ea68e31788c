"""Turns mean powers into what a charger can follow, and says what that changed."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...notes import WarningNote
from ..labels import count
from ..result import Result
from .chargers import Chargers
from .fitting import RoundedSchedule, ScheduleFitter
from .recheck import Recheck
from .repair import best_attempt

_NOTICED_KWH = 0.05
"""A greater change of a car's energy is a warning."""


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
        periods: How many periods each session's profile has.
        restarts: How often each session starts again after a pause or turns round.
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
    periods: Ints
    restarts: Ints
    violations: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def setpoints(result: Result, chargers: Chargers) -> Setpoints:
    """Return a result's schedule as setpoints for the chargers.

    Whole watts leave the plan as it is. Coarser steps, a minimum or fewer periods change it, so the AC check is
    repeated.
    """
    fitter = ScheduleFitter(result, chargers)
    violations = ()
    check_notes = []
    if chargers.need_fitting:
        recheck = Recheck(result)
        attempt = best_attempt(result, chargers, fitter, recheck)
        rounded = attempt.schedule
        if attempt.given_up:
            less = f"every car gets {100 * attempt.given_up:g}% less energy"
            check_notes.append(WarningNote(f"The plan leaves no room under its limits, so {less}."))
        check_notes += [*_taper_notes(fitter, rounded), _cost_note(result, fitter, rounded)]
        violations, note = recheck.describe(fitter.by_aggregator(rounded.power_kw))
        check_notes.append(note)
        if result.solution.schedule.reserve_kw is not None:
            check_notes.append(WarningNote("The reserve that was bid is not checked again."))
    else:
        rounded = fitter.rounded(fitter.planned_kw)

    stops_early = rounded.on_seconds < fitter.end - fitter.start
    periods, restarts = _periods_and_restarts(fitter, rounded.level, stops_early)
    notes = _fitting_notes(result, fitter, rounded, stops_early)
    if chargers.min_current_a > 0:
        _, planned = _periods_and_restarts(fitter, np.sign(fitter.planned_kw), np.zeros_like(stops_early))
        notes.append(
            f"The cars restart {count(int(restarts.sum()), 'time')} in all, and none more than "
            f"{count(int(restarts.max(initial=0)), 'time')}. The plan has {count(int(planned.sum()), 'restart')}."
        )
    return Setpoints(
        start=fitter.start,
        end=fitter.end,
        on_seconds=rounded.on_seconds,
        level=rounded.level,
        step_kw=fitter.step_kw,
        phases=fitter.phases,
        power_kw=rounded.power_kw,
        periods=periods,
        restarts=restarts,
        violations=violations,
        notes=(*notes, *check_notes),
    )


def _periods_and_restarts(fitter: ScheduleFitter, level: np.ndarray, stops_early: Bools) -> tuple[Ints, Ints]:
    """Return each session's periods, and how often it starts or turns round after its first start."""
    there = fitter.end > fitter.start
    session = fitter.session[there]
    level = level[there]
    stops_early = stops_early[there]
    is_first = np.diff(session, prepend=-1) != 0
    before = np.where(is_first, 0, np.roll(np.where(stops_early, 0, level), 1))
    changes = np.concatenate([session[is_first | (level != before)], session[stops_early]])
    starts = session[(level != 0) & (np.sign(level) != np.sign(before))]
    sessions = len(fitter.phases)
    # A schedule must have at least one period.
    periods = np.maximum(np.bincount(changes, minlength=sessions), 1)
    return periods, np.maximum(np.bincount(starts, minlength=sessions) - 1, 0)


def _fitting_notes(result: Result, fitter: ScheduleFitter, rounded: RoundedSchedule, stops_early: Bools) -> list[str]:
    """Return sentences on how the rounded schedule differs from the plan."""
    change_kw = fitter.stored_kw(rounded.power_kw) - fitter.stored_kw(result.solution.schedule.power_kw)
    error_kwh = np.abs(np.bincount(fitter.session, change_kw)).max(initial=0) * result.horizon.step_hours
    note = f"Rounding changes no session's energy by more than {math.ceil(1e4 * error_kwh) / 10:g} Wh."
    notes = [WarningNote(note) if error_kwh > _NOTICED_KWH else note]
    if stops_early.any():
        sessions = count(len(np.unique(fitter.session[stops_early])), "session")
        notes.append(f"A slot is used in part where all of it would give too much ({sessions}).")
    if fitter.rated_below_minimum:
        sessions = count(fitter.rated_below_minimum, "session")
        notes.append(f"A charger rated below the minimum current is off or at its rating ({sessions}).")
    if fitter.lost_cycles.any():
        sessions = count(int(fitter.lost_cycles.sum()), "session")
        notes.append(
            WarningNote(
                f"The smallest cycles of discharge and charge are left out where the periods are too few ({sessions}). "
                "Those batteries still end as planned. A larger --max-periods keeps the cycles."
            )
        )
    return notes


def _taper_notes(fitter: ScheduleFitter, rounded: RoundedSchedule) -> list[str]:
    """Return a warning if nearly full batteries cannot take all that their profiles allow."""
    # One level is left out of account, since rounding alone may add it.
    beyond_kw = (rounded.level - 1) * fitter.step_kw[fitter.session] - fitter.taken_kw(rounded.power_kw)
    beyond_kwh = np.bincount(fitter.session, np.maximum(beyond_kw, 0) * rounded.on_seconds / 3600)
    if not (beyond_kwh > _NOTICED_KWH).any():
        return []
    sessions = count(int(np.count_nonzero(beyond_kwh > _NOTICED_KWH)), "session")
    return [
        WarningNote(
            f"Nearly full batteries take less than their profiles allow, and may leave up to "
            f"{beyond_kwh.max():.2f} kWh short ({sessions}). A larger --max-periods or a smaller --min-current follows "
            "them more closely."
        )
    ]


def _cost_note(result: Result, fitter: ScheduleFitter, rounded: RoundedSchedule) -> str:
    """Return a sentence on the cars' energy cost. The objective's other terms cannot be told from a result."""
    import_per_kwh = result.slots["import_per_kwh"].to_numpy()
    export_per_kwh = result.slots["export_per_kwh"].to_numpy()

    def cost(power_kw: Floats) -> float:
        drawn_kw = fitter.by_aggregator(np.maximum(power_kw, 0)).sum(axis=0)
        fed_kw = fitter.by_aggregator(np.maximum(-power_kw, 0)).sum(axis=0)
        return float(drawn_kw @ import_per_kwh - fed_kw @ export_per_kwh) * result.horizon.step_hours

    planned = cost(result.solution.schedule.power_kw)
    fitted = cost(rounded.power_kw)
    change = f" ({fitted / planned - 1:+.2%})" if planned > 0 else ""
    return f"At the run's prices the cars' energy costs {fitted:,.2f}, against {planned:,.2f} in the plan{change}."
