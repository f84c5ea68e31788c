"""Generated fleets: the distributions of arrivals, stays and batteries, and draws from them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from ...arrays import Bools, Floats, Ints
from .settings import FleetSettings

SHORTEST_STAY_HOURS = 0.25
_MOST_REQUESTED_SHARE = 0.95
"""No driver asks for more than this share of what the charger can give in the stay."""


@dataclass(frozen=True, kw_only=True)
class TruncatedNormal:
    """A normal distribution that is cut off below `low` and above `high`."""

    mean: float
    deviation: float
    low: float
    high: float

    def draw(self, random: np.random.Generator, size: int, mean: float | None = None) -> Floats:
        """Return `size` draws. A given `mean` moves the whole distribution, its bounds included."""
        low_quantile, high_quantile = ndtr((np.array([self.low, self.high]) - self.mean) / self.deviation)
        if mean is None:
            mean = self.mean
        return mean + self.deviation * ndtri(random.uniform(low_quantile, high_quantile, size))


@dataclass(frozen=True)
class FleetPattern:
    """The distributions and ratings of one kind of generated fleet."""

    arrival_hour: TruncatedNormal
    departure_hours: TruncatedNormal
    """They count from the midnight before arrival if `overnight`, and otherwise from arrival."""
    overnight: bool
    arrival_soc: TruncatedNormal
    target_soc: TruncatedNormal
    battery_kwh: TruncatedNormal | float
    charge_kw: float
    v2g: bool

    @property
    def latest_hour(self) -> float:
        """The hour by which all of a date's cars have left, counted from its midnight."""
        if self.overnight:
            return max(self.departure_hours.high, self.arrival_hour.high + SHORTEST_STAY_HOURS)
        return self.arrival_hour.high + self.departure_hours.high


# Residential is Tables 7.2 and 7.3 of Kiani (2023). The others have the times, arrival charge and batteries of
# Table 3.2 of Ngo (2022), which gives no target or charger.
_WORKPLACE = FleetPattern(
    arrival_hour=TruncatedNormal(mean=9.0, deviation=2.0, low=0.0, high=24.0),
    departure_hours=TruncatedNormal(mean=7.0, deviation=2.0, low=SHORTEST_STAY_HOURS, high=24.0),
    overnight=False,
    arrival_soc=TruncatedNormal(mean=0.6, deviation=0.2, low=0.2, high=0.95),
    target_soc=TruncatedNormal(mean=0.8, deviation=0.03, low=0.7, high=0.9),
    battery_kwh=TruncatedNormal(mean=75.0, deviation=10.0, low=45.0, high=105.0),
    charge_kw=7.2,
    v2g=False,
)
PATTERNS = {
    "residential": FleetPattern(
        arrival_hour=TruncatedNormal(mean=17.5, deviation=3.4, low=5.5, high=29.5),
        departure_hours=TruncatedNormal(mean=32.9, deviation=3.4, low=20.9, high=44.9),
        overnight=True,
        arrival_soc=TruncatedNormal(mean=0.3, deviation=0.05, low=0.2, high=0.4),
        target_soc=TruncatedNormal(mean=0.8, deviation=0.03, low=0.7, high=0.9),
        battery_kwh=25.5,
        charge_kw=4.0,
        v2g=True,
    ),
    "workplace": _WORKPLACE,
    "commercial": replace(
        _WORKPLACE,
        arrival_hour=TruncatedNormal(mean=12.0, deviation=4.0, low=0.0, high=24.0),
        departure_hours=TruncatedNormal(mean=2.5, deviation=2.0, low=SHORTEST_STAY_HOURS, high=24.0),
    ),
    "apartments": replace(
        _WORKPLACE,
        arrival_hour=TruncatedNormal(mean=18.5, deviation=2.0, low=0.0, high=24.0),
        departure_hours=TruncatedNormal(mean=10.5, deviation=2.0, low=SHORTEST_STAY_HOURS, high=24.0),
    ),
}


@dataclass(frozen=True)
class UndatedSessions:
    """What a pattern or a log says of each session, before it has a date and an aggregator."""

    arrival_hour: Floats
    """The hour of arrival on the local clock."""
    stay_hours: Floats
    """The length of the stay that the plan knows."""
    actual_stay_hours: Floats
    battery_kwh: Floats
    initial_kwh: Floats
    target_kwh: Floats
    charge_kw: Floats
    discharge_kw: Floats
    priority: Floats | None = None

    def take(self, which: Ints | Bools | slice) -> Self:
        """Return the sessions at these positions."""
        return type(self)(**{name: values[which] for name, values in vars(self).items() if values is not None})


def draw_sessions(settings: FleetSettings, size: int, random: np.random.Generator) -> UndatedSessions:
    """Draw one day's sessions from the pattern of the fleet's kind. Every target is within the charger's reach."""
    pattern = PATTERNS[settings.kind]

    # The order of the draws decides which fleet a seed gives.
    arrival_hour = pattern.arrival_hour.draw(random, size)
    departure_hours = pattern.departure_hours.draw(random, size)
    arrival_soc = pattern.arrival_soc.draw(random, size, settings.arrival_soc).clip(0, 1)
    target_soc = pattern.target_soc.draw(random, size, settings.target_soc).clip(0, settings.max_soc)
    battery = settings.battery_kwh or pattern.battery_kwh
    battery_kwh = battery.draw(random, size) if isinstance(battery, TruncatedNormal) else np.full(size, float(battery))

    stay_hours = departure_hours - arrival_hour if pattern.overnight else departure_hours
    stay_hours = np.maximum(stay_hours, SHORTEST_STAY_HOURS)
    if settings.charger_mix_kw and not settings.charge_kw:
        charge_kw = np.resize(np.array(settings.charger_mix_kw, dtype=float), size)
    else:
        charge_kw = np.full(size, float(settings.charge_kw or pattern.charge_kw))
    v2g = pattern.v2g if settings.v2g is None else settings.v2g
    if not v2g:
        discharge_kw = np.zeros(size)
    elif settings.discharge_kw is None:
        discharge_kw = charge_kw.copy()
    else:
        discharge_kw = np.full(size, float(settings.discharge_kw))

    initial_kwh = arrival_soc * battery_kwh
    most_requested_kwh = _MOST_REQUESTED_SHARE * charge_kw * settings.charge_efficiency * stay_hours
    return UndatedSessions(
        arrival_hour=arrival_hour,
        stay_hours=stay_hours,
        actual_stay_hours=stay_hours,
        battery_kwh=battery_kwh,
        initial_kwh=initial_kwh,
        target_kwh=np.clip(target_soc * battery_kwh, initial_kwh, initial_kwh + most_requested_kwh),
        charge_kw=charge_kw,
        discharge_kw=discharge_kw,
    )
