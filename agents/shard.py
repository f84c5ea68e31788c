"""The EV agents. A shard holds many, and tells their aggregators only sums."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..scenario.sessions import Sessions
from .devices.batteries import Batteries, batteries_of
from .messages import EVBound, EVIntroduction, EVReport, EVSignal, StepParameters
from .storage.solver import Cohort, CompiledCohort
from .terms.base import EVTerm
from .terms.views import Day, EVData


@dataclass(frozen=True)
class Members:
    """Cars with the same terms, or a device. Their `aggregator` counts within the shard's own aggregators."""

    source: Sessions | Batteries
    terms: tuple[EVTerm, ...]
    reserve: bool = False
    start_kw: Floats | None = None
    """By entry: the schedule to start from, NaN where there is none."""

    def data(self, day: Day) -> EVData:
        source = self.source
        return EVData(
            day.horizon, day.prices, batteries_of(source, day.horizon) if isinstance(source, Sessions) else source
        )


@dataclass(frozen=True)
class Delivery:
    """A shard's final schedules. Each list has one item for each of its `Members`."""

    power_kw: list[Floats]
    """By entry, or [case, entry] where there are several cases."""
    total_kw: list[Floats]
    """[aggregator, column]."""


class EVShard:
    def __init__(self, day: Day, aggregators: int, cases: int, members: Sequence[Members]) -> None:
        self._shape = (aggregators, cases * day.horizon.slots)
        self._cohorts = [_cohort(day, cases, each) for each in members]

    def open(self) -> EVIntroduction:
        """Start, or start again, from the present schedules."""
        connected, power, spread = np.zeros(self._shape), np.zeros(self._shape), np.zeros(self._shape[0])
        for cohort in self._cohorts:
            cohort.state[:] = cohort.power
            cohort.add_up(np.ones(cohort.power.shape), connected)
            cohort.add_up(cohort.power, power)
            present = np.bincount(cohort.fleet.aggregator, minlength=len(spread)) > 0
            own = float(np.std(cohort.prices.charge_per_kwh)) + 2 * cohort.prices.quadratic_per_kwh
            spread = np.maximum(spread, own * present)
        return EVIntroduction(connected, power, spread)

    def step(self, tuning: StepParameters, signal: EVSignal) -> EVReport:
        sums, shift, price = np.zeros((2, *self._shape)), np.array(signal.shift), np.array(signal.price_per_kwh)
        steps = [cohort.step(shift, price, tuning.ev_penalty, tuning.relaxation, sums) for cohort in self._cohorts]
        cost, squared_step, wasteful = (sum(step[part] for step in steps) for part in range(3))
        return EVReport(sums[0], sums[1], cost, squared_step, int(wasteful))

    def bound(self, signal: EVSignal) -> EVBound:
        steps = [cohort.bound(np.array(signal.marginal_per_kwh)) for cohort in self._cohorts]
        return EVBound(sum(step.cost for step in steps), sum(step.wasteful for step in steps))

    def lock(self) -> None:
        for cohort in self._cohorts:
            cohort.lock()

    def unlock(self) -> None:
        for cohort in self._cohorts:
            cohort.unlock()

    def deliver(self) -> Delivery:
        totals = [np.zeros(self._shape) for _ in self._cohorts]
        for cohort, total in zip(self._cohorts, totals, strict=True):
            cohort.add_up(cohort.power, total)
        return Delivery([cohort.cases_kw() for cohort in self._cohorts], totals)


def _cohort(day: Day, cases: int, members: Members) -> Cohort:
    if cases == 1 and all(term.compiled for term in members.terms):
        return CompiledCohort(members.data(day), members.terms, members.start_kw)
    data = members.data(day)
    if cases > 1:
        from .storage.reserve_solver import ReserveCohort, kernel_takes

        if kernel_takes(data, members.terms, members.reserve):
            return ReserveCohort(data, members.terms, members.start_kw)
    from .storage.convex import ConvexCohort

    return ConvexCohort(data, members.terms, members.start_kw, cases, members.reserve)
