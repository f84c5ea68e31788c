"""Completes a log's sessions with the batteries and chargers that logs seldom record."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...notes import WarningNote
from ..horizon import to_clock
from ..readers.session_log import SessionLog
from .fleet_patterns import UndatedSessions
from .settings import FleetSettings
from .stays import HOUR
from .vehicles import car_of_stay, largest_by_car

DEFAULT_BATTERY_KWH = 60.0
DEFAULT_TARGET_SOC = 0.9
COMMON_RATINGS_KW = np.array([7.4, 11.0, 22.0, 50.0, 150.0, 350.0])


@dataclass(frozen=True)
class _BatteryEnergies:
    """The capacity of each session's battery, and its energy on arrival and at departure."""

    battery_kwh: Floats
    initial_kwh: Floats
    target_kwh: Floats


def complete_sessions(log: SessionLog, settings: FleetSettings, timezone: str) -> tuple[UndatedSessions, list[str]]:
    """Return the log's sessions by their time of day in the zone, and notes on what had to be assumed.

    The log's own columns come first, then the settings, then the defaults.
    """
    notes: list[str] = []
    actual_hours = (log.departure - log.arrival) / HOUR
    stay_hours = actual_hours
    if settings.departure == "declared":
        stay_hours = _declared_stay_hours(log, actual_hours, notes)
    energies = _battery_energies(log, settings, notes)
    needed_kw = (energies.target_kwh - energies.initial_kwh) / settings.charge_efficiency / actual_hours
    charge_kw = _charge_kw(log, settings, needed_kw, notes)
    sessions = UndatedSessions(
        arrival_hour=arrival_hours(log, timezone),
        stay_hours=stay_hours,
        actual_stay_hours=actual_hours,
        battery_kwh=energies.battery_kwh,
        initial_kwh=energies.initial_kwh,
        target_kwh=energies.target_kwh,
        charge_kw=charge_kw,
        discharge_kw=_discharge_kw(log, settings, charge_kw),
        priority=None if log.priority is None else np.nan_to_num(log.priority, nan=1.0),
    )
    return sessions, notes


def arrival_hours(log: SessionLog, timezone: str) -> Floats:
    """Return the hour of each arrival on the zone's clock."""
    clock = to_clock(log.arrival, timezone)
    return (clock - clock.astype("M8[D]")) / HOUR


def _column(log: SessionLog, name: str) -> Floats:
    """Return an optional column of numbers, which is all NaN if the log lacks it."""
    values = getattr(log, name)
    return np.full(len(log), np.nan) if values is None else values


def _declared_stay_hours(log: SessionLog, actual_hours: Floats, notes: list[str]) -> Floats:
    """Return the stays that the drivers declared, and the actual ones where they declared none."""
    declared_hours = np.full(len(log), np.nan)
    if log.declared_departure is not None:
        declared_hours = (log.declared_departure - log.arrival) / HOUR
    declared = declared_hours > 0
    if not declared.all():
        notes.append(
            f"{(~declared).sum():,} sessions declare no departure after their arrival, and take the actual one."
        )
    return np.where(declared, declared_hours, actual_hours)


def _gain_kwh(log: SessionLog, settings: FleetSettings) -> Floats:
    """Return by how much each battery's energy is to rise. What is metered has the charger's losses in it."""
    metered_kwh = log.energy_kwh
    gain_kwh = np.where(
        metered_kwh < 0, metered_kwh / settings.discharge_efficiency, metered_kwh * settings.charge_efficiency
    )
    return gain_kwh if log.on_battery_side is None else np.where(log.on_battery_side, metered_kwh, gain_kwh)


def _battery_energies(log: SessionLog, settings: FleetSettings, notes: list[str]) -> _BatteryEnergies:
    """Return batteries that take up each session's logged energy, as far as a logged capacity has room for it."""
    gain_kwh = _gain_kwh(log, settings)
    stored_kwh = _column(log, "stored_kwh")
    has_stored = ~np.isnan(stored_kwh)
    arrival_soc = _column(log, "arrival_soc")
    departure_soc = _column(log, "departure_soc")
    car = car_of_stay(log.vehicle, len(log))
    logged_battery_kwh = largest_by_car(_column(log, "battery_kwh"), car)
    if (_column(log, "battery_kwh") < logged_battery_kwh).any():
        notes.append("Where the stays of one vehicle log different battery sizes, all take the largest.")
    has_capacity = logged_battery_kwh > 0
    has_arrival_soc = ~np.isnan(arrival_soc)
    default_battery_kwh = settings.battery_kwh or DEFAULT_BATTERY_KWH
    default_soc = DEFAULT_TARGET_SOC if settings.target_soc is None else settings.target_soc
    default_soc = min(default_soc, settings.max_soc)
    target_soc = np.minimum(np.nan_to_num(departure_soc, nan=default_soc), settings.max_soc)

    chargeable_share = np.where(has_arrival_soc, settings.max_soc - arrival_soc, target_soc).clip(0.05)
    holding_stored_kwh = (stored_kwh + np.maximum(gain_kwh, 0)) / settings.max_soc
    least_battery_kwh = np.where(has_stored, holding_stored_kwh, gain_kwh / chargeable_share)
    assumed_battery_kwh = largest_by_car(np.maximum(default_battery_kwh, least_battery_kwh), car)
    battery_kwh = np.where(has_capacity, logged_battery_kwh, assumed_battery_kwh)
    assumed_initial_kwh = np.clip(target_soc * battery_kwh - gain_kwh, 0, battery_kwh)
    initial_kwh = np.where(has_arrival_soc, arrival_soc * battery_kwh, assumed_initial_kwh)
    initial_kwh = np.where(has_stored, stored_kwh, initial_kwh)
    full_kwh = np.maximum(settings.max_soc * battery_kwh, initial_kwh)
    target_kwh = np.clip(initial_kwh + gain_kwh, 0, full_kwh)

    if not has_capacity.all():
        note = f"{(~has_capacity).sum():,} sessions have no battery size and take {default_battery_kwh:g} kWh"
        note += " (fleet.battery_kwh)"
        enlarged = ~has_capacity & (battery_kwh > default_battery_kwh)
        if enlarged.any():
            note += f"; {enlarged.sum():,} of them a larger one that holds their energy"
        notes.append(f"{note}.")
    without_soc = ~has_stored & ~has_arrival_soc & np.isnan(departure_soc)
    if without_soc.any():
        notes.append(
            f"{without_soc.sum():,} sessions have no state of charge and end at {default_soc:.0%} (fleet.target_soc)."
        )
    above_capacity = stored_kwh > battery_kwh + 1e-6
    if above_capacity.any():
        notes.append(
            WarningNote(
                f"{above_capacity.sum():,} sessions store more energy than their battery's size, first in row "
                f"{log.row[np.argmax(above_capacity)]}. Check fleet.units.stored_kwh."
            )
        )
    excess_kwh = np.maximum(initial_kwh + gain_kwh - target_kwh, 0)
    overfull = excess_kwh > 1e-6
    if overfull.any():
        notes.append(
            WarningNote(
                f"{overfull.sum():,} sessions log more energy than their battery has room for, by "
                f"{excess_kwh.sum():,.1f} kWh in all. Their target is a full battery."
            )
        )
    return _BatteryEnergies(battery_kwh=battery_kwh, initial_kwh=initial_kwh, target_kwh=target_kwh)


def _charge_kw(log: SessionLog, settings: FleetSettings, needed_kw: Floats, notes: list[str]) -> Floats:
    """Return each charger's rating, given the mean power that its session's energy needs."""
    logged_kw = _column(log, "charge_kw")
    unrated = ~(logged_kw > 0)
    default_kw = settings.charge_kw or COMMON_RATINGS_KW[0]
    if settings.charge_kw is None and settings.mode != "now":
        # The log shows that the charger delivered this energy, so it cannot have been slower. A wish shows nothing.
        assumed_kw = COMMON_RATINGS_KW[np.searchsorted(COMMON_RATINGS_KW[:-1], needed_kw)]
    else:
        assumed_kw = np.full(len(log), default_kw)
    if unrated.any():
        note = f"{unrated.sum():,} sessions have no charger rating and take {default_kw:g} kW (fleet.charge_kw)"
        faster = unrated & (assumed_kw > default_kw)
        if faster.any():
            note += f"; {faster.sum():,} of them the next common rating that delivers their energy"
        notes.append(f"{note}.")
    return np.where(unrated, assumed_kw, logged_kw)


def _discharge_kw(log: SessionLog, settings: FleetSettings, charge_kw: Floats) -> Floats:
    """Return each session's discharging power, which is zero without V2G. `fleet.v2g` overrules the log."""
    logged_kw = _column(log, "discharge_kw")
    if settings.v2g is None:
        logged_v2g = _column(log, "v2g")
        can_discharge = (logged_v2g == 1) | ((logged_kw > 0) & (logged_v2g != 0))
    else:
        can_discharge = np.full(len(log), settings.v2g)
    default_kw = charge_kw if settings.discharge_kw is None else settings.discharge_kw
    rating_kw = np.where(logged_kw > 0, logged_kw, default_kw)
    return np.where(can_discharge, rating_kw, 0.0)
