"""Gives stays their aggregators, groups and V2G ability, and makes sessions of them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd

from ...arrays import Bools, Instants, Ints
from ...errors import DataError
from ..checks import listed
from ..readers.session_log import SessionLog
from ..scenario import Aggregators
from ..sessions import Sessions
from .apportionment import apportion
from .fleet_patterns import UndatedSessions
from .settings import FleetSettings
from .stays import FleetSessions, departure_times
from .vehicles import car_of_stay, largest_by_car


@dataclass(frozen=True, kw_only=True)
class Assignment:
    """What is shared out among a fleet's stays. All stays of one vehicle get the same, unless a log says otherwise."""

    aggregator: Ints
    group: np.ndarray
    can_discharge: Bools
    sells: Bools

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return those of several days as one."""
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})

    def take(self, which: Ints | Bools) -> Self:
        """Return that of some of the stays."""
        return type(self)(**{field.name: getattr(self, field.name)[which] for field in fields(self)})


def assign(
    settings: FleetSettings,
    aggregators: Aggregators,
    size: int,
    random: np.random.Generator,
    logged: SessionLog | None = None,
    chargers: np.ndarray | None = None,
) -> Assignment:
    """Share out `size` stays. `logged` holds their rows, if they come from a log, and `chargers` all of that log's."""
    car = car_of_stay(None if logged is None else logged.vehicle, size)
    cars = int(car.max(initial=-1)) + 1
    # The order of these two draws decides which fleet a seed gives.
    group = _groups(settings, car, cars, random, logged)
    rank = random.permutation(cars)[car]
    return Assignment(
        aggregator=_aggregators(aggregators, car, logged, chargers),
        group=group,
        can_discharge=rank < round(settings.v2g_share * cars),
        # Sellers are the first of those that can discharge.
        sells=rank < round(settings.seller_share * cars),
    )


def dated_sessions(
    settings: FleetSettings, undated: UndatedSessions, arrival: Instants, assignment: Assignment, session_id: np.ndarray
) -> FleetSessions:
    """Return the sessions of stays that begin at these times."""
    size = len(arrival)
    discharge_efficiency = settings.discharge_efficiency
    if settings.lossless_round_trip:
        discharge_efficiency = 1 / settings.charge_efficiency
    sessions = Sessions(
        session_id=session_id,
        aggregator=assignment.aggregator,
        group=assignment.group,
        arrival=arrival,
        departure=departure_times(arrival, undated.stay_hours),
        charge_kw=undated.charge_kw,
        discharge_kw=np.where(assignment.can_discharge, undated.discharge_kw, 0.0),
        charge_efficiency=np.full(size, float(settings.charge_efficiency)),
        discharge_efficiency=np.full(size, float(discharge_efficiency)),
        initial_kwh=np.where(assignment.sells, undated.target_kwh, undated.initial_kwh),
        target_kwh=np.where(assignment.sells, undated.initial_kwh, undated.target_kwh),
        min_kwh=settings.min_soc * undated.battery_kwh,
        max_kwh=settings.max_soc * undated.battery_kwh,
        priority=undated.priority,
    )
    return FleetSessions(sessions, departure_times(arrival, undated.actual_stay_hours))


def _aggregators(aggregators: Aggregators, car: Ints, logged: SessionLog | None, chargers: np.ndarray | None) -> Ints:
    """Return each stay's aggregator: the one that the log names, or else in proportion to their sizes."""
    size_kw = aggregators.size_kw
    if logged is None:
        return apportion(size_kw, len(car))
    aggregator = _named_aggregators(logged, aggregators)
    if logged.charger is not None and chargers is not None:
        # A charger stays where it is, from one session and one day to the next.
        names = np.unique(chargers)
        by_charger = apportion(size_kw, len(names))[np.searchsorted(names, logged.charger)]
        aggregator = np.where((aggregator < 0) & (logged.charger != ""), by_charger, aggregator)
    if logged.vehicle is not None:
        aggregator = np.where(aggregator < 0, largest_by_car(aggregator, car), aggregator).astype(np.int64)
    unassigned = aggregator < 0
    car_among_them, cars = pd.factorize(car[unassigned])
    aggregator[unassigned] = apportion(size_kw, len(cars))[car_among_them]
    return aggregator


def _groups(
    settings: FleetSettings, car: Ints, cars: int, random: np.random.Generator, logged: SessionLog | None
) -> np.ndarray:
    """Return each stay's label: the log's own, or else one drawn by the shares of `fleet.groups`."""
    shares = settings.groups
    remaining_share = max(1 - sum(shares.values()), 0)
    labels = np.array([*shares, settings.kind], dtype=object)
    weights = np.array([*shares.values(), remaining_share])
    groups = labels[apportion(weights, cars)[random.permutation(cars)][car]]
    if logged is None or logged.group is None:
        return groups
    named = logged.group != ""
    if logged.vehicle is not None:
        named_stay = largest_by_car(np.where(named, np.arange(len(car)), -1), car).astype(np.int64)
        groups = np.where(named_stay >= 0, logged.group[named_stay], groups)
    return np.where(named, logged.group, groups)


def _named_aggregators(log: SessionLog, aggregators: Aggregators) -> Ints:
    """Return the aggregator that each session's `aggregator` or else its `bus` names, or -1 if neither does.

    A column of buses is read as bus indices only if its labels are not all names of aggregators.
    """
    aggregator = np.full(len(log), -1)
    by_name = {name: index for index, name in enumerate(aggregators.name)}
    by_bus = {str(bus): index for index, bus in enumerate(aggregators.bus)}
    for role, column in (("bus", log.bus), ("aggregator", log.aggregator)):
        if column is None:
            continue
        codes, labels = pd.factorize(column)
        given = set(labels) - {""}
        are_bus_indices = role == "bus" and not given <= set(by_name) and given <= set(by_bus)
        known = by_bus if are_bus_indices else by_name
        unknown = sorted(given - set(known))
        if unknown:
            raise DataError(
                f"{log.source}, row {log.row[np.argmax(column == unknown[0])]}: no aggregator is at {role} "
                f"{listed(unknown)}. The aggregators are {listed(aggregators.name)}. Place them with "
                f"network.aggregators, or pass over the column with fleet.columns.{role}=none."
            )
        named = np.array([known.get(label, -1) for label in labels], np.int64)[codes]
        aggregator = np.where(named >= 0, named, aggregator)
    return aggregator
