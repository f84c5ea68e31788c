"""Stands in for cars that have fallen silent."""

from dataclasses import replace
from functools import cached_property

from .messages import EVBound, EVIntroduction, EVReport, EVSignal, StepParameters
from .shard import EVShard
from .storage.solver import Cohort, CompiledCohort


class HeldShard(EVShard):
    """It keeps the schedules that it starts with. It offers no connected power, so the others plan around it."""

    def open(self) -> EVIntroduction:
        introduction = super().open()
        return replace(introduction, connected_kw=0 * introduction.connected_kw)

    def step(self, tuning: StepParameters, signal: EVSignal) -> EVReport:
        return self._report

    def bound(self, signal: EVSignal) -> EVBound:
        paid = self._cohorts[0].data.step_hours * float((signal.marginal_per_kwh * self._report.power_kw).sum())
        return EVBound(self._report.cost + paid, 0)

    @cached_property
    def _report(self) -> EVReport:
        power = self.open().power_kw
        return EVReport(power, power, sum(map(_cost, self._cohorts)), 0.0, 0)


def _cost(cohort: Cohort) -> float:
    if isinstance(cohort, CompiledCohort):
        return cohort.cost(cohort.power_kw())
    from .storage.convex import cost_at

    return cost_at(cohort.data, cohort.terms, cohort.power_kw())
