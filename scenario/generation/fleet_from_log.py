"""Completes a log's sessions with the batteries and chargers that logs seldom record."""

import numpy as np

from ...arrays import Floats
from ..horizon import to_clock
from ..readers.session_log import SessionLog
from .fleet_patterns import Cars
from .settings import FleetSettings
from .stays import HOUR

BATTERY_KWH = 60.0
TARGET_SOC = 0.9
RATINGS_KW = np.array([7.4, 11.0, 22.0, 50.0, 150.0, 350.0])


def complete_cars(log: SessionLog, settings: FleetSettings, timezone: str) -> tuple[Cars, list[str]]:
    """The log's own columns come first, then the settings, then the defaults."""
    notes: list[str] = []
    actual_hours = (log.departure - log.arrival) / HOUR
    stay_hours = actual_hours
    if settings.departure == "declared":
        declared = np.full(len(log), np.nan)
        if log.declared_departure is not None:
            declared = (log.declared_departure - log.arrival) / HOUR
        stay_hours = np.where(declared > 0, declared, actual_hours)
        if lacking := (~(declared > 0)).sum():
            notes.append(f"{lacking:,} sessions declare no departure after their arrival, and take the actual one.")

    battery_kwh, initial_kwh, target_kwh = _batteries(log, settings, notes)
    needed_kw = (target_kwh - initial_kwh) / settings.charge_efficiency / actual_hours
    charge_kw = _ratings(log, settings, needed_kw, notes)

    discharge_kw = _column(log, "discharge_kw")
    able = (_column(log, "v2g") == 1) | ((discharge_kw > 0) & (_column(log, "v2g") != 0))
    v2g = able if settings.v2g is None else settings.v2g
    usual_kw = charge_kw if settings.discharge_kw is None else settings.discharge_kw
    discharge_kw = v2g * np.where(discharge_kw > 0, discharge_kw, usual_kw)

    clock = to_clock(log.arrival, timezone)
    hour = (clock - clock.astype("M8[D]")) / HOUR
    return Cars(hour, stay_hours, actual_hours, battery_kwh, initial_kwh, target_kwh, charge_kw, discharge_kw), notes


def _column(log: SessionLog, name: str) -> Floats:
    values = getattr(log, name)
    return np.full(len(log), np.nan) if values is None else values


def _batteries(log: SessionLog, settings: FleetSettings, notes: list[str]) -> tuple[Floats, Floats, Floats]:
    """Each battery's size, and its energy on arrival and at departure."""
    gain_kwh = log.energy_kwh * settings.charge_efficiency
    arrival_soc, logged_kwh = _column(log, "arrival_soc"), _column(log, "battery_kwh")
    usual_kwh = settings.battery_kwh or BATTERY_KWH
    usual_soc = min(TARGET_SOC if settings.target_soc is None else settings.target_soc, settings.max_soc)
    target_soc = np.minimum(np.nan_to_num(_column(log, "departure_soc"), nan=usual_soc), settings.max_soc)
    sized, started = logged_kwh > 0, ~np.isnan(arrival_soc)

    room = np.where(started, settings.max_soc - arrival_soc, target_soc).clip(0.05)
    battery_kwh = np.where(sized, logged_kwh, np.maximum(usual_kwh, gain_kwh / room))
    initial_kwh = np.where(started, arrival_soc * battery_kwh, np.maximum(target_soc * battery_kwh - gain_kwh, 0))
    full_kwh = np.maximum(settings.max_soc * battery_kwh, initial_kwh)
    target_kwh = np.minimum(initial_kwh + gain_kwh, full_kwh)

    if not sized.all():
        larger = (~sized & (battery_kwh > usual_kwh)).sum()
        notes.append(
            f"{(~sized).sum():,} sessions have no battery size and take {usual_kwh:g} kWh (fleet.battery_kwh)"
            + (f"; {larger:,} of them a larger one that holds their energy." if larger else ".")
        )
    if guessed := (~started & np.isnan(_column(log, "departure_soc"))).sum():
        notes.append(f"{guessed:,} sessions have no state of charge and end at {usual_soc:.0%} (fleet.target_soc).")
    excess_kwh = initial_kwh + gain_kwh - target_kwh
    if (over := excess_kwh > 1e-6).any():
        notes.append(
            f"{over.sum():,} sessions log more energy than their battery has room for, by {excess_kwh.sum():,.1f} "
            "kWh in all. Their target is a full battery."
        )
    return battery_kwh, initial_kwh, target_kwh


def _ratings(log: SessionLog, settings: FleetSettings, needed_kw: Floats, notes: list[str]) -> Floats:
    logged_kw = _column(log, "charge_kw")
    unrated = ~(logged_kw > 0)
    usual_kw = settings.charge_kw or RATINGS_KW[0]
    assumed_kw = np.full(len(log), usual_kw)
    if settings.charge_kw is None:
        # The log shows that the charger delivered this energy, so it cannot have been slower.
        assumed_kw = RATINGS_KW[np.searchsorted(RATINGS_KW[:-1], needed_kw)]
    if unrated.any():
        faster = (unrated & (assumed_kw > usual_kw)).sum()
        notes.append(
            f"{unrated.sum():,} sessions have no charger rating and take {usual_kw:g} kW (fleet.charge_kw)"
            + (f"; {faster:,} of them the next common rating that delivers their energy." if faster else ".")
        )
    return np.where(unrated, assumed_kw, logged_kw)
