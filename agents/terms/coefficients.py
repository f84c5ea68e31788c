"""The shapes of cost that agents minimise without a solver. A term that has such a shape says so with one of these."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TypeVar

from ...arrays import Floats

Profile = Floats | float


@dataclass(frozen=True)
class Surcharge:
    """Power above `above_kw`, while plugged in, costs this much more. Each is one value, or one a car."""

    above_kw: Profile = 0.0
    charge_per_kwh: Profile = 0.0
    discharge_per_kwh: Profile = 0.0


@dataclass(frozen=True)
class EVCoefficients:
    charge_per_kwh: Profile = 0.0
    """By slot, like `discharge_per_kwh`. Both are costs, so an income from discharging is negative."""
    discharge_per_kwh: Profile = 0.0
    quadratic_per_kwh: float = 0.0
    """The price of a kWh, in either direction, at the full rating. It falls in proportion to the power."""
    surcharges: tuple[Surcharge, ...] = ()


@dataclass(frozen=True)
class AggregatorCoefficients:
    """An hour at load L costs `quadratic`·L² + `linear`·L + `on_import`·max(L, 0) + `constant`. Each is by slot."""

    quadratic: Profile = 0.0
    linear: Profile = 0.0
    on_import: Profile = 0.0
    constant: Profile = 0.0


@dataclass(frozen=True)
class DSOCoefficients:
    """An hour costs a quadratic in each node's squared voltage and in its power, plus a price on losses.

    The quadratics' coefficients are by node, `losses_per_kwh` is by slot.
    """

    voltage_quadratic: Profile = 0.0
    voltage_linear: Profile = 0.0
    power_quadratic: Profile = 0.0
    power_linear: Profile = 0.0
    losses_per_kwh: Profile = 0.0
    constant: float = 0.0


Coefficients = TypeVar("Coefficients", EVCoefficients, AggregatorCoefficients, DSOCoefficients)


def weighted_sum(zero: Coefficients, parts: Iterable[tuple[float, Coefficients]]) -> Coefficients:
    total = {field.name: getattr(zero, field.name) for field in fields(zero)}
    for weight, part in parts:
        for name in total:
            value = getattr(part, name)
            if name == "surcharges":
                total[name] += tuple(
                    Surcharge(each.above_kw, weight * each.charge_per_kwh, weight * each.discharge_per_kwh)
                    for each in value
                )
            else:
                total[name] = total[name] + weight * value
    return type(zero)(**total)
