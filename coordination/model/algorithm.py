"""The algorithm seam: the base class of every way to find a schedule, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from ...errors import SettingError
from ..runtime.base import Runtime
from .links import Links
from .problem import Problem
from .solution import Iteration, Solution

Callback = Callable[[Iteration], bool | None]


@dataclass(frozen=True)
class Saving:
    """Where a run keeps its checkpoint, how often it renews it, and the folder of one to go on from."""

    folder: Path | None = None
    seconds: float = 10.0
    """0 saves after every iteration, whatever that costs."""
    resume: Path | None = None
    before_saving: Callable[[], None] | None = None
    """This is called before each state is written, so that an earlier run's checkpoint can stay until then."""


@dataclass(frozen=True)
class Run:
    """One call of an algorithm.

    Attributes:
        problem: What is to be solved.
        runtime: What hosts the agents.
        callback: It gets each iteration's row of the history, and stops the run by returning True.
        warm_start: An earlier solution to start from.
        links: How messages travel.
        saving: The checkpoints to keep and to go on from.
    """

    problem: Problem
    runtime: Runtime
    callback: Callback | None = None
    warm_start: Solution | None = None
    links: Links = field(default_factory=Links)
    saving: Saving = field(default_factory=Saving)


@dataclass(frozen=True)
class Algorithm:
    """A way to find a schedule. Each field of a subclass becomes a key under `coordination`.

    Attributes:
        tolerance: The share of the objective by which an optimal schedule may, provably, be above the optimum.
        max_iterations: The run ends with the status `iteration_limit` after this many.
        record: True keeps each iteration's messages as `result.iterates`.

    Raises:
        SettingError: If a setting is out of range.
    """

    uses_agents: ClassVar[bool] = False
    """Whether it hosts agents on the runtime. Only then do warm starts, links and checkpoints apply."""
    is_the_baseline: ClassVar[bool] = False
    """Whether it gives the uncoordinated charging with which every other result is compared."""
    bytes_per_car_and_slot: ClassVar[int] = 80
    """The memory that a run needs. This is about twice what `local` was measured to take: Ray's actors hold copies."""

    tolerance: float = 1e-4
    max_iterations: int = 1000
    record: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        require(0 < self.tolerance < 1, "tolerance", "between 0 and 1", self.tolerance)
        require(self.max_iterations >= 1, "max_iterations", "at least 1", self.max_iterations)

    def prepare(self, run: Run) -> None:
        """Do what should not count as solving time, such as imports and starting actors."""

    def solve(self, run: Run) -> Solution:
        """Find a schedule. The replay, the AC check, the run folder and the plots follow from what it returns."""
        raise SettingError(f"coordination: {type(self).__name__} needs a method solve(run)")


def require(holds: bool, name: str, what: str, value: object) -> None:
    """Raise a `SettingError` that says what a key under `coordination` must be, unless it holds."""
    if not holds:
        raise SettingError(f"coordination.{name} must be {what}, not {value!r}")
