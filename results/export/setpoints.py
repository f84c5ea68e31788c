"""Turns mean powers into what a charger can follow: whole seconds, and whole watts or tenths of an ampere."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from ...arrays import Bools, Floats, Ints
from ...errors import InputError
from ..labels import count
from ..result import Result
from ..store.schedule_file import entries
from .min_current import find_runs, round_runs, take_turns
from .recheck import Recheck

_DUST_KW = 5e-4
"""A solver's round-off, which would round to no watts."""
_ONE_PHASE_KW = 8.0
_TURNS, _REPAIRS = 4, 16

_Rounded = tuple[Ints, Ints, Floats]
"""By entry: the level, the seconds for which it holds, and the slot's mean power."""


@dataclass(frozen=True)
class Chargers:
    """What is assumed of the chargers."""

    unit: str = "W"
    """`W` or `A`."""
    min_current_a: float = 0.0
    """Keep every charger at zero or at this current and above."""
    voltage_v: float = 230.0
    """From a phase to neutral."""
    phases: int | None = None
    """By default one up to 8 kW, and three above."""

    def __post_init__(self) -> None:
        if self.unit not in ("W", "A"):
            raise InputError(f"the unit is W or A, not {self.unit!r}")
        if not 0 <= self.min_current_a < math.inf:
            raise InputError(f"the minimum current must be zero or more amperes, not {self.min_current_a}")
        if not 50 <= self.voltage_v <= 1500:
            raise InputError(f"the voltage must be between 50 and 1500 volts, not {self.voltage_v}")
        if self.phases not in (None, 1, 2, 3):
            raise InputError(f"a charger has 1, 2 or 3 phases, not {self.phases}")


@dataclass(frozen=True)
class Setpoints:
    """One entry for each entry of the schedule. A level holds from `start` for `on_seconds`, then zero until `end`."""

    start: Ints
    """Like `end`, in seconds since 1970 in UTC."""
    end: Ints
    on_seconds: Ints
    level: Ints
    """In watts or in tenths of an ampere; negative for discharge."""
    step_kw: Floats
    """By session: the power of one level."""
    phases: Ints
    """By session."""
    power_kw: Floats
    """The mean over the slot that results."""
    violations: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def setpoints(result: Result, chargers: Chargers) -> Setpoints:
    """Whole watts leave the plan as it is. Coarser steps or a minimum change it, so the AC check is repeated."""
    plan = _Plan(result, chargers)
    if chargers.unit == "W" and not chargers.min_current_a:
        return plan.finish(plan.rounded(plan.power_kw), (), [])
    recheck, best, least = Recheck(result), None, math.inf
    for rounded, size in _attempts(plan, recheck, bool(chargers.min_current_a)):
        if best is None or size < least:
            best, least = rounded, size
        # A plan that breaks limits of its own is not for an export to mend.
        if not size or result.status != "optimal":
            break
    assert best is not None
    ev_kw = plan.by_aggregator(best[2])
    violations, note = recheck.verdict(ev_kw, float(np.abs(ev_kw - result.solution.ev_kw).max(initial=0)))
    reserve = ["The reserve that was bid is not checked again."] * (result.solution.schedule.reserve_kw is not None)
    return plan.finish(best, violations, [note, *reserve])


def _attempts(plan: "_Plan", recheck: Recheck, minimum: bool) -> Iterator[tuple[_Rounded, float]]:
    """Rounded schedules with the size of their violations, each aiming further from the limits that the last broke.

    Where whole slots at the minimum cannot keep a limit, a second series lets cars take parts of the tight slots.
    """
    planned_kw = plan.by_aggregator(plan.power_kw)
    for split in (False, True)[: 1 + minimum]:
        power, missing, tight = plan.power_kw.copy(), np.zeros_like(planned_kw), np.zeros(planned_kw.shape, bool)
        for attempt in range(_REPAIRS * (3 if split else 1)):
            if minimum or attempt:
                plan.take_turns(power, missing, tight)
            rounded = plan.rounded(power)
            ev_kw = plan.by_aggregator(rounded[2])
            finding = recheck(ev_kw)
            yield rounded, finding.size
            noise_kw = np.abs(ev_kw - plan.by_aggregator(power)).max(axis=1, keepdims=True)
            if split:
                # The energy that a broken slot lacks sits in its neighbours, which must be free to give a part of it.
                missing -= finding.pressure * noise_kw * tight
                tight |= maximum_filter1d(finding.pressure != 0, 3 + 2 * (attempt // 2), axis=1)
            else:
                missing -= finding.pressure * (noise_kw + np.maximum(finding.pressure * (ev_kw - planned_kw), 0))


class _Plan:
    """A result's schedule, by entry and by run, with the bounds that the chargers set."""

    def __init__(self, result: Result, chargers: Chargers) -> None:
        schedule, sessions, horizon = result.solution.schedule, result.sessions, result.horizon
        self.schedule, self.shape, self.slot_seconds = schedule, result.solution.ev_kw.shape, 60 * horizon.step_minutes
        self.session, slot = entries(schedule, 0, len(sessions))
        aggregator = pd.Index(result.solution.aggregators).get_indexer(pd.Index(sessions["aggregator"].astype(object)))
        self.cell = aggregator[self.session] * horizon.slots + slot

        # A stay is widened to whole seconds, so that no level has to exceed the rating to deliver its energy.
        arrival, departure = (sessions[name].to_numpy("M8[ns]").view(np.int64) for name in ("arrival", "departure"))
        edges = horizon.edges.astype("M8[s]").view(np.int64)
        self.start = np.maximum(edges[slot], (arrival // 10**9)[self.session])
        self.end = np.maximum(np.minimum(edges[slot + 1], -(-departure // 10**9)[self.session]), self.start)
        self.share = (self.end - self.start) / self.slot_seconds
        self.power_kw = np.where((np.abs(schedule.power_kw) > _DUST_KW) & (self.share > 0), schedule.power_kw, 0.0)

        charge_kw, discharge_kw = sessions["charge_kw"].to_numpy(), sessions["discharge_kw"].to_numpy()
        self.phases = (
            np.full(len(sessions), chargers.phases) if chargers.phases else np.where(charge_kw > _ONE_PHASE_KW, 3, 1)
        )
        kw_per_ampere = self.phases * chargers.voltage_v / 1e3
        self.step_kw = 0.1 * kw_per_ampere if chargers.unit == "A" else np.full(len(sessions), 1e-3)
        self.first, owner, self.sign = find_runs(self.power_kw, np.asarray(schedule.offset, np.int64))
        self.run_step_kw = self.step_kw[owner]
        rating_kw = np.where(self.sign < 0, discharge_kw[owner], charge_kw[owner])
        # The rating is rounded up: a charger holds its own rating, and a car that charges flat out must lose nothing.
        self.high = np.ceil(rating_kw / self.run_step_kw - 1e-6)
        least = np.ceil(chargers.min_current_a * kw_per_ampere[owner] / self.run_step_kw - 1e-6)
        self.low, self.rating_kw = np.minimum(least, self.high), rating_kw
        self.weak = len(np.unique(owner[(least > self.high) & (self.sign != 0)]))

    def by_aggregator(self, power_kw: Floats) -> Floats:
        return np.bincount(self.cell, power_kw, math.prod(self.shape)).reshape(self.shape).astype(float)

    def take_turns(self, power_kw: Floats, missing_kw: Floats, split: Bools) -> None:
        """The minimum does not hold for the slot's mean in the [aggregator, slot] cells that are `split`."""
        lengths = np.diff(self.first)
        high_kw = np.repeat(self.rating_kw, lengths) * self.share
        low_kw = np.minimum(np.repeat(self.low * self.run_step_kw, lengths) * self.share, high_kw)
        low_kw[split.reshape(-1)[self.cell]] = 0
        for _ in range(_TURNS):
            take_turns(power_kw, low_kw, high_kw, self.cell, self.first, self.sign, missing_kw.reshape(-1))

    def rounded(self, power_kw: Floats) -> _Rounded:
        """Too little energy for a whole slot gets a part of one."""
        seconds, step_kw = self.end - self.start, self.step_kw[self.session]
        low = np.repeat(self.low, np.diff(self.first))
        energy = np.abs(power_kw) * self.slot_seconds / step_kw
        on = np.where(low > 0, np.minimum(np.floor(energy / np.maximum(low, 1) + 1e-3), seconds), seconds).astype(
            np.int64
        )
        exact = np.where(on > 0, energy / np.maximum(on, 1), 0.0)
        level = round_runs(exact, on, self.first, self.low, self.high) * np.sign(power_kw).astype(np.int64)
        return level, np.where(level == 0, seconds, on), level * step_kw * on / self.slot_seconds

    def finish(self, rounded: _Rounded, violations: tuple[str, ...], checks: list[str]) -> Setpoints:
        level, on, power_kw = rounded
        error_wh = (
            np.abs(np.bincount(self.session, power_kw - self.schedule.power_kw)).max(initial=0)
            * self.slot_seconds
            / 3.6
        )
        notes = [f"Rounding changes no session's energy by more than {math.ceil(10 * error_wh) / 10:g} Wh."]
        if brief := len(np.unique(self.session[on < self.end - self.start])):
            notes.append(
                f"A slot is used in part where all of it at the minimum is too much ({count(brief, 'session')})."
            )
        if self.weak:
            notes.append(
                f"A charger rated below the minimum current is off or at its rating ({count(self.weak, 'session')})."
            )
        notes += checks
        return Setpoints(self.start, self.end, on, level, self.step_kw, self.phases, power_kw, violations, tuple(notes))
