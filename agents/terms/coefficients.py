"""The shapes of cost that agents minimise without a solver. A term that has such a shape says so with one of these."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import TypeVar

from ...arrays import Floats

Profile = Floats | float


@dataclass(frozen=True)
class Surcharge:
    """A further price on a car's power above a threshold. Each field is one value, or one a car.

    Attributes:
        above_kw: The threshold, while the car is plugged in.
        charge_per_kwh: The price of charging above it. It may be negative only where the threshold is zero.
        discharge_per_kwh: The price of discharging above it, with the same rule.
    """

    above_kw: Profile = 0.0
    charge_per_kwh: Profile = 0.0
    discharge_per_kwh: Profile = 0.0


@dataclass(frozen=True)
class EVCoefficients:
    """An EV term's cost, for the compiled step.

    Attributes:
        charge_per_kwh: The price of charging: one value, or one a slot.
        discharge_per_kwh: The price of discharging. It is a cost, so an income is negative.
        quadratic_per_kwh: The price of a kWh, in either direction, at the full rating. It falls with the power.
        surcharges: Prices that differ by car or by power.
    """

    charge_per_kwh: Profile = 0.0
    discharge_per_kwh: Profile = 0.0
    quadratic_per_kwh: float = 0.0
    surcharges: tuple[Surcharge, ...] = ()


@dataclass(frozen=True)
class ReserveRules:
    """The terms on which a battery holds reserve, for the compiled step. `Reserve` explains each field."""

    wear_per_kw_hour: float = 0.0
    symmetric: bool = True
    sustain_minutes: float = 0.0
    deployment: float = 0.1


@dataclass(frozen=True)
class AggregatorCoefficients:
    """An aggregator term's cost of an hour at the load L, in kW. Each field is one value, or one a slot.

    Attributes:
        quadratic: The factor on L², zero or more.
        linear: The factor on L: a price per kWh.
        on_import: The factor on max(L, 0): a further price per kWh, zero or more.
        constant: What the hour costs at no load.
    """

    quadratic: Profile = 0.0
    linear: Profile = 0.0
    on_import: Profile = 0.0
    constant: Profile = 0.0


@dataclass(frozen=True)
class DSOCoefficients:
    """A DSO term's cost of an hour. The first four fields are one value, or one a node.

    Attributes:
        voltage_quadratic: The factor on V⁴, with the voltage V in pu.
        voltage_linear: The factor on V².
        power_quadratic: The factor on P², with P the kW that arrive at the node.
        power_linear: The factor on P: a price per kWh.
        losses_per_kwh: The price of losses: one value, or one a slot.
        constant: What the hour costs besides.
    """

    voltage_quadratic: Profile = 0.0
    voltage_linear: Profile = 0.0
    power_quadratic: Profile = 0.0
    power_linear: Profile = 0.0
    losses_per_kwh: Profile = 0.0
    constant: float = 0.0


Coefficients = TypeVar("Coefficients", EVCoefficients, AggregatorCoefficients, DSOCoefficients)


def weighted_sum(zero: Coefficients, parts: Iterable[tuple[float, Coefficients]]) -> Coefficients:
    """Add coefficients, each times its weight, to `zero`."""
    total = {field.name: getattr(zero, field.name) for field in fields(zero)}
    for weight, part in parts:
        for name in total:
            value = getattr(part, name)
            if name == "surcharges":
                total[name] += tuple(_weighted(surcharge, weight) for surcharge in value)
            else:
                total[name] = total[name] + weight * value
    return type(zero)(**total)


def _weighted(surcharge: Surcharge, weight: float) -> Surcharge:
    return Surcharge(
        above_kw=surcharge.above_kw,
        charge_per_kwh=weight * surcharge.charge_per_kwh,
        discharge_per_kwh=weight * surcharge.discharge_per_kwh,
    )
