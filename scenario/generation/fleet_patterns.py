"""Generated fleets: who comes when, and with what battery."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from ...arrays import Floats
from .settings import FleetSettings


@dataclass(frozen=True)
class Normal:
    """Truncated to `low` and `high`."""

    mean: float
    deviation: float
    low: float
    high: float

    def draw(self, random: np.random.Generator, size: int, mean: float | None = None) -> Floats:
        """A given `mean` moves the whole distribution."""
        low, high = ndtr((np.array([self.low, self.high]) - self.mean) / self.deviation)
        return (self.mean if mean is None else mean) + self.deviation * ndtri(random.uniform(low, high, size))


@dataclass(frozen=True)
class Pattern:
    arrival_hour: Normal
    leaving: Normal
    """Hours from the midnight before arrival if `overnight`, and otherwise from arrival."""
    overnight: bool
    arrival_soc: Normal
    target_soc: Normal
    battery_kwh: Normal | float
    charge_kw: float
    v2g: bool


SHORTEST_STAY_HOURS = 0.25

# Residential is Tables 7.2 and 7.3 of Kiani (2023). The others have the times, arrival charge and batteries of
# Table 3.2 of Ngo (2022), which gives no target or charger.
_WORKPLACE = Pattern(
    arrival_hour=Normal(9.0, 2.0, 0.0, 24.0),
    leaving=Normal(7.0, 2.0, SHORTEST_STAY_HOURS, 24.0),
    overnight=False,
    arrival_soc=Normal(0.6, 0.2, 0.2, 0.95),
    target_soc=Normal(0.8, 0.03, 0.7, 0.9),
    battery_kwh=Normal(75.0, 10.0, 45.0, 105.0),
    charge_kw=7.2,
    v2g=False,
)
PATTERNS = {
    "residential": Pattern(
        arrival_hour=Normal(17.5, 3.4, 5.5, 29.5),
        leaving=Normal(32.9, 3.4, 20.9, 44.9),
        overnight=True,
        arrival_soc=Normal(0.3, 0.05, 0.2, 0.4),
        target_soc=Normal(0.8, 0.03, 0.7, 0.9),
        battery_kwh=25.5,
        charge_kw=4.0,
        v2g=True,
    ),
    "workplace": _WORKPLACE,
    "commercial": replace(
        _WORKPLACE, arrival_hour=Normal(12.0, 4.0, 0.0, 24.0), leaving=Normal(2.5, 2.0, SHORTEST_STAY_HOURS, 24.0)
    ),
    "apartments": replace(
        _WORKPLACE, arrival_hour=Normal(18.5, 2.0, 0.0, 24.0), leaving=Normal(10.5, 2.0, SHORTEST_STAY_HOURS, 24.0)
    ),
}


@dataclass(frozen=True)
class Cars:
    """What a pattern or a log says of each session, before it has a date and an aggregator."""

    arrival_hour: Floats
    """On the local clock."""
    stay_hours: Floats
    actual_stay_hours: Floats
    battery_kwh: Floats
    initial_kwh: Floats
    target_kwh: Floats
    charge_kw: Floats
    discharge_kw: Floats


def draw_cars(settings: FleetSettings, size: int, random: np.random.Generator) -> Cars:
    """No driver asks for more than 95% of what the charger can give in the stay."""
    pattern = PATTERNS[settings.kind]
    hour = pattern.arrival_hour.draw(random, size)
    stay = np.maximum(pattern.leaving.draw(random, size) - hour * pattern.overnight, SHORTEST_STAY_HOURS)
    arrival_soc = pattern.arrival_soc.draw(random, size, settings.arrival_soc).clip(0, 1)
    target_soc = pattern.target_soc.draw(random, size, settings.target_soc).clip(0, settings.max_soc)
    battery = settings.battery_kwh or pattern.battery_kwh
    battery_kwh = battery.draw(random, size) if isinstance(battery, Normal) else np.full(size, float(battery))
    charge_kw = np.full(size, float(settings.charge_kw or pattern.charge_kw))
    if settings.charger_mix_kw and not settings.charge_kw:
        charge_kw = np.resize(np.array(settings.charger_mix_kw, dtype=float), size)
    initial_kwh = arrival_soc * battery_kwh
    reach_kwh = 0.95 * charge_kw * settings.charge_efficiency * stay
    target_kwh = np.clip(target_soc * battery_kwh, initial_kwh, initial_kwh + reach_kwh)
    v2g = pattern.v2g if settings.v2g is None else settings.v2g
    discharge_kw = v2g * (charge_kw if settings.discharge_kw is None else np.full(size, float(settings.discharge_kw)))
    return Cars(hour, stay, stay, battery_kwh, initial_kwh, target_kwh, charge_kw, discharge_kw)
