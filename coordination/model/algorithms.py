"""The ways to find a schedule, and their settings."""

import math
from dataclasses import dataclass

from ...errors import InputError


@dataclass(frozen=True)
class Algorithm:
    tolerance: float = 1e-4
    """The share of the objective by which an optimal schedule may, provably, be above the optimum."""
    max_iterations: int = 1000

    def __post_init__(self) -> None:
        _require(0 < self.tolerance < 1, "tolerance", "between 0 and 1", self.tolerance)
        _require(self.max_iterations >= 1, "max_iterations", "at least 1", self.max_iterations)


@dataclass(frozen=True)
class Admm(Algorithm):
    relaxation: float = 1.7
    penalty: float | None = None
    """Between EVs and aggregators: the price per kWh that moves a car by its whole rating. None derives it."""
    dso_penalty: float | None = None
    """Between aggregators and the DSO, for all connected cars at once. None starts it at `penalty`."""
    adaptive: bool = True
    """False keeps both penalties where they start."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(0 < self.relaxation < 2, "relaxation", "between 0 and 2", self.relaxation)
        for name in ("penalty", "dso_penalty"):
            value = getattr(self, name)
            _require(value is None or 0 < value < math.inf, name, "positive", value)


@dataclass(frozen=True)
class SingleLoop(Admm):
    """EVs, aggregators and the DSO each take one step an iteration."""

    order: str = "parallel"
    """`parallel`: EVs and the DSO at once, then aggregators. `thesis`: EVs, then aggregators, then the DSO."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(self.order in ("parallel", "thesis"), "order", "parallel or thesis", self.order)


@dataclass(frozen=True)
class Nested(Admm):
    """EVs and aggregators iterate until they agree before each step of the DSO. Every EV step is an iteration."""

    max_iterations: int = 5000
    inner_tolerance: float = 0.5
    """The inner loop ends when its residual is this share of both links' after the DSO's step. 1 is the single loop."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(self.inner_tolerance > 0, "inner_tolerance", "positive", self.inner_tolerance)


@dataclass(frozen=True)
class Exchange(Admm):
    """EVs and aggregators alone. Neither the feeder's limits nor the DSO's terms count."""


@dataclass(frozen=True)
class Central(Algorithm):
    """One convex problem that holds everybody's data, solved again for each correction of the losses."""

    max_iterations: int = 20


@dataclass(frozen=True)
class Uncoordinated(Algorithm):
    """Each car charges at its rating from arrival until it has reached its target."""


@dataclass(frozen=True)
class Constant(Algorithm):
    """Each car charges at the constant power that reaches its target at departure."""


def _require(holds: bool, name: str, what: str, value: object) -> None:
    if not holds:
        raise InputError(f"coordination.{name} must be {what}, not {value!r}")
