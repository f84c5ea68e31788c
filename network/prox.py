"""The optional part of a network model: a proximal step for a quadratic cost that needs no cvxpy.

The axes are those of `model.py`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class QuadraticCost:
    """The cost of an hour: a quadratic in each node's squared voltage and in its power, plus a price on losses.

    Each coefficient is an array or one number for all.

    Attributes:
        slots: How many columns have this cost. The later ones belong to other cases, and cost nothing.
        voltage_quadratic: By node, the factor on the square of the squared voltage in pu².
        voltage_linear: By node, the factor on the squared voltage.
        power_quadratic: By node, the factor on the square of the power in kW.
        power_linear: By node, the factor on the power.
        losses_per_kwh: By slot, the price of losses.
        constant: What an hour costs besides.
    """

    slots: int
    voltage_quadratic: Floats | float = 0.0
    voltage_linear: Floats | float = 0.0
    power_quadratic: Floats | float = 0.0
    power_linear: Floats | float = 0.0
    losses_per_kwh: Floats | float = 0.0
    constant: float = 0.0

    @cached_property
    def prices_losses(self) -> bool:
        """Whether losses cost anything."""
        return bool(np.any(self.losses_per_kwh))

    def hourly(self, power_kw: Floats, squared_voltage: Floats, losses_kw: Floats | None) -> float:
        """Evaluate the cost.

        Args:
            power_kw: As [column, node].
            squared_voltage: In pu², as [column, node].
            losses_kw: By column. It may be None unless `prices_losses`.

        Returns:
            The sum over the slots, as if each lasted an hour.
        """
        power = power_kw[: self.slots]
        voltage = squared_voltage[: self.slots]
        total = ((self.voltage_quadratic * voltage + self.voltage_linear) * voltage).sum() + self.slots * self.constant
        total += ((self.power_quadratic * power + self.power_linear) * power).sum()
        if self.prices_losses and losses_kw is not None:
            total += (self.losses_per_kwh * losses_kw[: self.slots]).sum()
        return float(total)


class NetworkStep(NamedTuple):
    """The solution of a `NetworkProx`. Its load is `point_kw - step_size * price_per_kwh`.

    Attributes:
        price_per_kwh: The marginal cost of load, limits included, as [point, column].
        hourly_cost: The quadratic cost at the solution.
        limit_price: The sum of the limits' multipliers, over all columns.
        priced_excess: The sum of each multiplier times its tightened limit's excess. Zero if the limits hold exactly.
        worst_excess: The largest excess over a tightened limit.
    """

    price_per_kwh: Floats
    hourly_cost: float
    limit_price: float
    priced_excess: float
    worst_excess: float


class NetworkProx(Protocol):
    """A network model's own proximal step. It may keep what speeds up the next call, such as the active limits."""

    def __call__(self, point_kw: Floats, step_size: Floats, tightening: Floats | float, softness: float) -> NetworkStep:
        """Minimise the hourly cost plus `(load - point_kw)² / (2 * step_size)`, subject to `excess + tightening <= 0`.

        Args:
            point_kw: The load to stay near, as [point, column].
            step_size: In kW for each unit of price per kWh, as [point, column]. Where it is zero the load is fixed.
            tightening: How far each limit is moved inwards, as one number or as [column, limit].
            softness: If positive, the limits are elastic: breaking one by `e` costs `e² / (2 * softness)` an hour.

        Returns:
            The solution. If no load meets the limits, one that breaks them least, which `worst_excess` then shows.
        """
        ...
