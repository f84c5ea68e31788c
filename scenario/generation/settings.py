"""Where each part of a scenario comes from. Field names are config keys; `kind` is the group's choice."""

from dataclasses import dataclass, field
from typing import Any

from ..tables.options import TableOptions


@dataclass
class HorizonSettings:
    start: str | None = None
    """On the local clock. The default is a winter weekday or, with files, the last day that they all cover."""
    timezone: str = "Australia/Sydney"
    hours: float = 24
    step_minutes: int = 30


@dataclass
class FleetSettings(TableOptions):
    """A field left at None takes the value of the fleet's kind, or of the log's own column."""

    kind: str = "residential"
    path: str | None = None
    mode: str = "resample"
    """`resample` draws a log's sessions by local time of day; `replay` takes those that fall in the horizon."""
    size: int | None = None
    """EVs in all, each with one session a day. The default is the network's own, times `scale`."""
    v2g: bool | None = None
    v2g_share: float = 1.0
    """The share of the EVs that can discharge, where V2G is on."""
    seller_share: float = 0.0
    """The share of the EVs that come to sell: their arrival and target energies change places."""
    charge_kw: float | None = None
    charger_mix_kw: list[float] = field(default_factory=list)
    """Ratings that a generated fleet has in equal shares, unless `charge_kw` is set."""
    discharge_kw: float | None = None
    """The default is the charging power."""
    battery_kwh: float | None = None
    charge_efficiency: float = 0.93
    discharge_efficiency: float = 0.93
    lossless_round_trip: bool = False
    """For replication only: (7.3) of Kiani (2023) as printed, by which discharging wins back what charging lost."""
    arrival_soc: float | None = None
    """The mean of a generated fleet. In a log it follows from the energy."""
    target_soc: float | None = None
    min_soc: float = 0.2
    max_soc: float = 1.0
    groups: dict[str, float] = field(default_factory=dict)
    """The share of the EVs that carries each label."""
    departure: str = "actual"
    """Which of a log's departures the plan knows: `actual`, or `declared` where the log has it."""
    unreachable: str = "report"
    """What to do about a target that the charger cannot reach in time: `report` the shortfall, or `refuse`."""


@dataclass
class LoadSettings(TableOptions):
    kind: str = "synthetic"
    path: Any = None
    """A file, a folder, a pattern, or a list of them."""
    factor: float = 1.0
    """Multiplies the load."""
    fit: bool = False
    """Whether a file's load is scaled so that its peak is the sum of the network's own loads."""


@dataclass
class PriceSettings(TableOptions):
    kind: str = "synthetic"
    path: Any = None
    per_kwh: float = 0.25
    """The price of `flat`."""
    adder_per_kwh: float = 0.0
    """A retail adder, on imports only."""
    export_per_kwh: float | None = None
    """The default is a file's export column, or else the price before the adder."""
    currency: str | None = None
    """The default is the file's own, or `$`."""
    synthetic_carbon: bool = False
    """Whether a file's prices get the synthetic carbon intensity, as `synthetic` and `flat` prices do."""


@dataclass
class WeatherSettings(TableOptions):
    kind: str | None = None
    """The default is `synthetic` with synthetic load, and otherwise `none`."""
    path: Any = None


KINDS = {
    "fleet": ("residential", "workplace", "commercial", "apartments", "file"),
    "load": ("synthetic", "simbench", "file"),
    "prices": ("synthetic", "flat", "file"),
    "weather": ("synthetic", "none", "file"),
}
