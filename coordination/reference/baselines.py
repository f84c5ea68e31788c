"""Charging without coordination."""

from dataclasses import dataclass, replace
from typing import ClassVar

from ...scenario.edges import uncoordinated_scenario
from ..model.algorithm import Algorithm, Run
from ..model.evaluate import solution_by_rule
from ..model.solution import Solution


@dataclass(frozen=True)
class Uncoordinated(Algorithm):
    """Each car charges at its rating from arrival until it has reached its target, and no other device is controlled.

    Attributes:
        tolerance: It has no effect.
        max_iterations: It has no effect.
    """

    is_the_baseline: ClassVar[bool] = True

    def solve(self, run: Run) -> Solution:
        """Return each device's baseline."""
        problem = replace(run.problem, scenario=uncoordinated_scenario(run.problem.scenario))
        return solution_by_rule(problem, lambda cohort, data: cohort.device.baseline_kw(data))


@dataclass(frozen=True)
class Constant(Algorithm):
    """Each car charges at the constant power that reaches its target at departure.

    Attributes:
        tolerance: It has no effect.
        max_iterations: It has no effect.
    """

    def solve(self, run: Run) -> Solution:
        """Return each device's steady schedule."""
        return solution_by_rule(run.problem, lambda cohort, data: cohort.device.steady_kw(data))
