"""Seeded weather, household load, PV and wholesale prices, with the levels and shapes of Sydney's.

Every value is a function of the seed, the time zone and the half-hour, and of nothing else. North of the equator the
seasons are turned by half a year.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

import numpy as np
from scipy.special import expit

from ...arrays import Floats, Instants
from ..horizon import to_clock
from ..series import TimeSeries
from .noise import smooth_noise

STEP = np.timedelta64(30, "m")
HOUR = np.timedelta64(1, "h")
LATITUDE = np.radians(34.0)
ROOF_TILT = np.radians(20)
NEIGHBOURHOODS = 5
NEIGHBOURHOOD_KW = 150.0
"""The nominal peak of the sixty homes that one profile stands for."""


@dataclass(frozen=True)
class SyntheticSeries:
    """Generates the synthetic series over the half-hours that cover `start` to `end`, which are in UTC."""

    start: np.datetime64
    end: np.datetime64
    timezone: str
    seed: int = 0

    def series(self, columns: dict[str, Floats], source: str) -> TimeSeries:
        """Return columns that have a value for each of the half-hours as a time series."""
        return TimeSeries(
            start=self._starts, end=self._starts + STEP, columns=columns, source=source, timezone=self.timezone
        )

    def weather(self) -> TimeSeries:
        """Return temperature, humidity, cloud and wind, under the names that a weather file's columns get."""
        humidity = 62 + 20 * self._cloud - 10 * self._daily_swing + 11 * self._noise(14, "humidity")
        wind = 5.2 * np.exp(0.2 * self._daily_swing + 0.4 * self._noise(7, "wind"))
        columns = {
            "temperature_c": self._temperature_c,
            "humidity_percent": humidity.clip(8, 100),
            "cloud_percent": 100 * self._cloud,
            "wind_m_per_s": wind,
        }
        return self.series(columns, "the synthetic weather")

    def neighbourhoods_kw(self, pv_share: float = 0.5) -> dict[str, Floats]:
        """Return each neighbourhood's net load, with PV whose nominal peak is this share of the load's."""
        pv = pv_share * self.pv()
        return {f"homes_{i + 1}": NEIGHBOURHOOD_KW * (self.consumption(i) - pv) for i in range(NEIGHBOURHOODS)}

    def consumption(self, neighbourhood: int = 0) -> Floats:
        """Return the consumption of some sixty homes, as a share of their nominal peak.

        Each neighbourhood has its own timing, level and noise.
        """
        timing, level = np.random.default_rng([self.seed % 2**64, neighbourhood]).normal(size=2)
        hour = self._clock_hours % 24 + 0.25 * timing
        weekday = (self._clock_hours // 24 + 3) % 7  # Monday is 0, and 1 January 1970 was a Thursday.
        weekend = weekday >= 5
        morning = np.where(weekend, _bump(hour, 9.0, 1.7), _bump(hour, 7.5, 1.1))
        midday = _bump(hour, 13.0, 3.4)
        evening = _bump(hour, 18.0, 1.3) * 0.65 + _bump(hour, 20.8, 1.9) * 0.72
        usual = 0.135 + 0.075 * morning + np.where(weekend, 0.115, 0.075) * midday + 0.2 * evening
        heating = _ramp(16.0 - self._temperature_c, 1.5) * (0.005 + 0.03 * morning + 0.02 * midday + 0.075 * evening)
        cooling = _ramp(self._temperature_c - 24.0, 1.5) * (0.012 + 0.008 * midday + 0.04 * evening)
        lighting = 0.05 * self._winter.clip(0) * evening
        noise = 0.025 * self._noise(20, "mood") + 0.04 * self._noise(1.5, f"homes {neighbourhood}")
        demand = (usual + heating + cooling + lighting) * np.exp(noise + 0.025 * level)
        # Heaters and coolers run out of capacity, which keeps the load under 0.8.
        return demand - _ramp(demand - 0.8, 0.06)

    def pv(self) -> Floats:
        """Return the output of rooftop PV, as a share of its nominal peak."""
        declination = np.radians(-23.44) * self._winter
        hour_angle = np.radians(15 * (self._solar_hour - 12))

        def sine_of_elevation(latitude: float) -> Floats:
            return np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)

        on_ground = sine_of_elevation(LATITUDE)
        # A roof that is tilted towards the equator sees the sun as level ground does at a lower latitude.
        on_roof = sine_of_elevation(LATITUDE - ROOF_TILT)
        transmittance = np.where(on_ground > 0, 0.8 ** (1 / np.maximum(on_ground, 0.01)), 0.0)
        passing_clouds = 1 + 0.2 * self._cloud * self._noise(0.7, "passing clouds")
        return (1.2 * on_roof.clip(0) * transmittance * (1 - 0.9 * self._cloud) * passing_clouds).clip(0, 1)

    def prices(self) -> TimeSeries:
        """Return a wholesale price that follows demand, and the carbon intensity of a coal-heavy grid with solar."""
        hour = self._clock_hours % 24
        shape = 0.2 * _bump(hour, 8.5, 2.0) + 0.2 * _bump(hour, 14.0, 3.5) - 0.17 * _bump(hour, 3.5, 1.8)
        shape += (0.2 + 0.25 * self._winter.clip(0)) * _bump(hour, 18.2, 1.3) + 0.1 * _bump(hour, 21.0, 2.0)
        heat = 0.05 * _ramp(self._temperature_c - 27.0, 1.5)
        noise = 0.25 * self._noise(24 * 90, "market") + 0.2 * self._noise(24 * 12, "fuel")
        noise += 0.1 * self._noise(24, "plant") + 0.05 * self._noise(2, "bids")
        carbon = 0.8 - 0.3 * self.pv() - 0.2 * shape + 0.03 * self._noise(12, "wind farms")
        columns = {"price_per_kwh": 0.03 * np.exp(shape + heat + noise), "carbon_kg_per_kwh": carbon}
        return self.series(columns, "the synthetic prices")

    def _noise(self, period_hours: float, stream: str) -> Floats:
        """Return smooth noise for each half-hour. The stream's name is hashed, so renaming it changes the values."""
        return smooth_noise(self._utc_hours, period_hours, self.seed, stream)

    @cached_property
    def _starts(self) -> Instants:
        """The start of each half-hour, in UTC."""
        first = self.start.astype("M8[m]")
        first -= (first - np.datetime64(0, "m")) % STEP
        return np.arange(first, self.end.astype("M8[m]") + STEP, STEP).astype("M8[ns]")

    @cached_property
    def _utc_hours(self) -> Floats:
        """The middle of each half-hour, in hours since 1970 in UTC."""
        return (self._starts + STEP / 2 - np.datetime64(0, "m")) / HOUR

    @cached_property
    def _clock_hours(self) -> Floats:
        """The middle of each half-hour, in hours since 1970 on the local clock."""
        return (to_clock(self._starts + STEP / 2, self.timezone) - np.datetime64(0, "m")) / HOUR

    @cached_property
    def _solar_hour(self) -> Floats:
        """The hour of the day in the zone's standard time, which the sun keeps all year."""
        seasons = np.array(["2025-01-01", "2025-07-01"], "M8[ns]")
        standard_offset_hours = np.min((to_clock(seasons, self.timezone) - seasons) / HOUR)
        return (self._utc_hours + standard_offset_hours) % 24

    def _season(self, lag_days: float) -> Floats:
        """Return a yearly wave that is 1 so many days after the winter solstice, and -1 half a year from then."""
        june = np.cos(2 * np.pi * (self._utc_hours / 24 - 171.5 - lag_days) / 365.2425)
        return june if _is_southern(self.timezone) else -june

    @cached_property
    def _winter(self) -> Floats:
        return self._season(0)

    @cached_property
    def _cloud(self) -> Floats:
        """The share of the sky that is covered."""
        return 0.95 * expit(-2.0 + 2.2 * self._noise(26, "fronts") + 1.0 * self._noise(4, "clouds"))

    @cached_property
    def _daily_swing(self) -> Floats:
        """The shape of a day's temperature, from about -1 at night to about 1 in the afternoon."""
        first_harmonic = np.cos(2 * np.pi * (self._solar_hour - 14.5) / 24)
        second_harmonic = np.cos(4 * np.pi * (self._solar_hour - 12.5) / 24)
        return first_harmonic + 0.25 * second_harmonic

    @cached_property
    def _temperature_c(self) -> Floats:
        anomaly_c = 1.8 * self._noise(55, "air masses") + 0.8 * self._noise(6, "breezes")
        return 18.2 - 5.2 * self._season(27) + 3.1 * (1 - 0.6 * self._cloud) * self._daily_swing + anomaly_c


def default_date(timezone: str) -> str:
    """Return the date of a midwinter Wednesday in the zone, when load is highest."""
    return "2025-07-16" if _is_southern(timezone) else "2025-01-15"


@cache
def _is_southern(timezone: str) -> bool:
    """Return whether the time zone database puts the zone's city south of the equator."""
    if timezone.startswith("Australia/"):
        return True
    for line in (files("tzdata.zoneinfo") / "zone.tab").read_text("utf-8").splitlines():
        if not line or line.startswith("#"):
            continue
        _country, coordinates, zone, *_comments = line.split("\t")
        if zone == timezone:
            return coordinates.startswith("-")
    return False


def _bump(hour: Floats, centre: float, width: float) -> Floats:
    """Return a bell curve of height 1 around an hour of the day, which wraps at midnight."""
    distance_hours = (hour - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance_hours / width) ** 2)


def _ramp(value: Floats, softness: float) -> Floats:
    """Return max(value, 0) with a rounded corner."""
    return softness * np.logaddexp(0, value / softness)
