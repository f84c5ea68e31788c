"""Where each part of a scenario comes from. Field names are config keys; `kind` is the group's choice."""

from dataclasses import dataclass, field
from typing import Any

from ..tables.options import TableOptions


@dataclass
class HorizonSettings:
    """The config group `horizon`: the time that a plan covers.

    Attributes:
        start: The start on the local clock, in ISO 8601, such as `2025-07-16T12:00`. The default is a winter weekday
            or, with files, the last day that they all cover. `now` is the start of the slot that is under way.
        timezone: The IANA zone of the local clock.
        hours: The elapsed time to cover, in hours. It must be a whole number of slots, and at most a year.
        step_minutes: The length of a slot, in minutes.
        edges: `overlap` takes every stay that overlaps the horizon. `cut` takes one stay for each car and day, on the
            date that has most of it inside, and uncoordinated charging knows only the part inside.
        now: The time in the first slot at which the cars of `fleet.mode=now` are plugged in, so that none charges
            before it. `start=now` sets it.
    """

    start: str | None = None
    timezone: str = "Australia/Sydney"
    hours: float = 24
    step_minutes: int = 30
    edges: str = "overlap"
    now: str | None = None


@dataclass
class FleetSettings(TableOptions):
    """The config group `fleet`: the cars, generated or taken from a session log.

    A field left at None takes the value of the fleet's kind. A log's own column comes before a rating, a battery size
    or a state of charge that is set here. The fields inherited from `TableOptions` say how the log is read.

    Attributes:
        kind: `residential`, `workplace`, `commercial` or `apartments` for a generated fleet, or `file` for a log.
        path: The session log, for the kind `file`.
        mode: `resample` draws a log's sessions by local time of day; `replay` takes those that fall in the horizon;
            `now` takes the cars that are plugged in, with each row's energy as what the car still wants.
        size: The number of EVs in all, each with one arrival a day. The default is the network's own, times `scale`.
        v2g: Whether cars can discharge into the grid.
        v2g_share: The share of the EVs that can discharge, where V2G is on, from 0 to 1.
        seller_share: The share of the EVs that come to sell, from 0 to 1. Their arrival and target energies change
            places.
        charge_kw: The rating of the chargers, in kW.
        charger_mix_kw: Ratings in kW that a generated fleet has in equal shares, unless `charge_kw` is set.
        discharge_kw: The greatest discharging power, in kW. The default is the charging power.
        battery_kwh: The capacity of a battery, in kWh.
        charge_efficiency: The share of the energy from the grid that is stored, above 0 and at most 1.
        discharge_efficiency: The share of the energy from the battery that reaches the grid, above 0 and at most 1.
        lossless_round_trip: For replication only: (7.3) of Kiani (2023) as printed, by which discharging wins back
            what charging lost.
        arrival_soc: The mean state of charge on arrival in a generated fleet, from 0 to 1. In a log it follows from
            the energy.
        target_soc: The state of charge that is wanted at departure, from 0 to 1. For a generated fleet it is the mean.
        min_soc: The lower bound on the state of charge, from 0 to `max_soc`.
        max_soc: The upper bound on the state of charge, above 0 and at most 1.
        groups: The share of the EVs that carries each label. The rest carry the name of the kind.
        departure: Which of a log's departures the plan knows: `actual`, or `declared` where the log has it.
        unreachable: What to do about a target that the charger cannot reach in time: `report` the shortfall, or
            `refuse` the fleet.
        split_weekends: Whether `resample` keeps weekdays and weekends apart, in number and in pattern.
        link_stays: Whether a log's stays with the same `vehicle` are one car's. It has no effect with `resample`.
        shortage: What gives way where the limits do not let every car reach its target. `break_limits` fills the
            cars, and the run is `infeasible`. `share` holds the limits, and drivers behind one bottleneck miss the
            same share of their need, divided by their `priority`.
        shortfall_per_kwh: With `share`, what the first kWh that a driver misses counts for in the objective. The
            default outweighs all that the terms charge for a kWh.
        above_target: Whether a car may leave with more than its target, as to take up surplus PV.
        above_target_per_kwh: What each such kWh is worth, at the plug. Cars take any energy that costs less.
        taper_soc: The state of charge above which the charging power falls, from 0 to below 1. By default it does not.
        taper_share: The share of its rating to which the power has fallen, in a straight line, at a full battery.
    """

    kind: str = "residential"
    path: str | None = None
    mode: str = "resample"
    size: int | None = None
    v2g: bool | None = None
    v2g_share: float = 1.0
    seller_share: float = 0.0
    charge_kw: float | None = None
    charger_mix_kw: list[float] = field(default_factory=list)
    discharge_kw: float | None = None
    battery_kwh: float | None = None
    charge_efficiency: float = 0.93
    discharge_efficiency: float = 0.93
    lossless_round_trip: bool = False
    arrival_soc: float | None = None
    target_soc: float | None = None
    min_soc: float = 0.2
    max_soc: float = 1.0
    groups: dict[str, float] = field(default_factory=dict)
    departure: str = "actual"
    unreachable: str = "report"
    split_weekends: bool = True
    link_stays: bool = True
    shortage: str = "break_limits"
    shortfall_per_kwh: float | None = None
    above_target: bool = False
    above_target_per_kwh: float = 0.0
    taper_soc: float | None = None
    taper_share: float = 0.2


@dataclass
class LoadSettings(TableOptions):
    """The config group `load`: the uncontrollable load. The fields of `TableOptions` say how a file is read.

    Attributes:
        kind: `synthetic` homes, the standard profiles of a `simbench` grid, a `file` of measurements, or `none`.
        path: For the kind `file`: a file, a folder, a pattern, or a list of them.
        factor: A number by which the load is multiplied.
        fit: Whether a file's load is scaled so that its peak is the sum of the network's own loads.
        by_bus: Whether meters go to the buses that a file names for them. Otherwise that column is only a label.
    """

    kind: str = "synthetic"
    path: Any = None
    factor: float = 1.0
    fit: bool = False
    by_bus: bool = True


@dataclass
class PriceSettings(TableOptions):
    """The config group `prices`: what energy costs and earns. The fields of `TableOptions` say how a file is read.

    Attributes:
        kind: `synthetic` wholesale prices, one `flat` price, or a `file`.
        path: For the kind `file`: a tariff in YAML, or a table as a file, a folder, a pattern or a list of them.
        per_kwh: The price of the kind `flat`, in money per kWh.
        adder_per_kwh: A retail adder, on imports only, in money per kWh.
        export_per_kwh: The price paid for exports, in money per kWh. The default is a file's export column, or else
            the price before the adder.
        currency: The name or symbol of the money. The default is the file's own, or `$`.
        synthetic_carbon: Whether a file's prices get the synthetic carbon intensity, as `synthetic` and `flat`
            prices do.
        carbon_path: A table of carbon intensity, as a file, a folder or a pattern. It goes with any kind of prices.
    """

    kind: str = "synthetic"
    path: Any = None
    per_kwh: float = 0.25
    adder_per_kwh: float = 0.0
    export_per_kwh: float | None = None
    currency: str | None = None
    synthetic_carbon: bool = False
    carbon_path: str | None = None


@dataclass
class WeatherSettings(TableOptions):
    """The config group `weather`: where the weather comes from. The fields of `TableOptions` say how a file is read.

    Attributes:
        kind: `synthetic`, `none` or `file`. The default is `synthetic` with synthetic load, and otherwise `none`.
        path: For the kind `file`: a file, a folder, a pattern, or a list of them.
        typical_year: Whether the file's weather serves for any year, by its month and day. The default is what the
            file says of itself.
    """

    kind: str | None = None
    path: Any = None
    typical_year: bool | None = None


KINDS = {
    "fleet": ("residential", "workplace", "commercial", "apartments", "file"),
    "load": ("synthetic", "simbench", "file", "none"),
    "prices": ("synthetic", "flat", "file"),
    "weather": ("synthetic", "none", "file"),
}
"""The values that `kind` may take in each config group."""
