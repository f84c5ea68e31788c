"""Tells which stays of a log belong to one car."""

import numpy as np
import pandas as pd

from ...arrays import Bools, Floats, Ints
from ...notes import WarningNote
from ..checks import listed
from ..readers.session_log import SessionLog


def linked_vehicles(log: SessionLog) -> tuple[np.ndarray | None, list[str]]:
    """Return each stay's vehicle, or None if no stay has one, and notes.

    No car is at two chargers at once, so a name with stays that overlap is not one car's, and is left empty.
    """
    if log.vehicle is None:
        return None, []
    codes, names = pd.factorize(log.vehicle)
    order = np.lexsort((log.arrival, codes))
    earlier = order[:-1]
    later = order[1:]
    overlaps = (codes[earlier] == codes[later]) & (log.arrival[later] < log.departure[earlier])
    shared = np.unique(codes[later[overlaps & (log.vehicle[later] != "")]])
    vehicle = np.where(np.isin(codes, shared), "", log.vehicle)
    notes = []
    if len(shared):
        shared_names = listed(np.asarray(names)[shared])
        notes.append(
            WarningNote(
                f"The stays of the vehicle {shared_names} overlap in time, so they are not one car's and are "
                "not linked (fleet.columns.vehicle)."
            )
        )
    assumed = (vehicle != "") & pd.Index(vehicle).duplicated(keep=False) & ~_has_stored_energy(log)
    if assumed.any():
        notes.append(
            WarningNote(
                f"The log does not say how full the vehicle {listed(np.unique(vehicle[assumed]))} is, so a stop may be "
                "skipped on an assumed battery. Give it battery_kwh and arrival_soc, or set fleet.link_stays=false."
            )
        )
    return vehicle if (vehicle != "").any() else None, notes


def _has_stored_energy(log: SessionLog) -> Bools:
    """Return the stays for which the log says how many kWh the battery holds."""

    def known(values: Floats | None) -> Bools:
        return np.zeros(len(log), dtype=bool) if values is None else ~np.isnan(values)

    return known(log.stored_kwh) | (known(log.battery_kwh) & (known(log.arrival_soc) | known(log.departure_soc)))


def car_of_stay(vehicle: np.ndarray | None, size: int) -> Ints:
    """Return each stay's car, counted from 0 in their order. A stay with no vehicle is a car of its own."""
    if vehicle is None:
        return np.arange(size)
    codes, names = pd.factorize(vehicle)
    cars, _ = pd.factorize(np.where(vehicle == "", len(names) + np.arange(size), codes))
    return cars


def largest_by_car(values: Floats | Ints, car: Ints) -> Floats:
    """Return for each stay the largest value among the stays of its car, or NaN if all are."""
    largest = np.full(len(car), np.nan)
    np.fmax.at(largest, car, values)
    return largest[car]
